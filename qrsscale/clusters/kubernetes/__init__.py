"""Clusters of the Dask operator: starting one, and telling what is wrong with its pods."""
