"""The Zarr layouts of signals and beats."""
