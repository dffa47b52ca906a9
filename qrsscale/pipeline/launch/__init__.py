"""Starting, joining and checking Dask clusters."""
