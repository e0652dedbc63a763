"""Where results and checkpoints are kept, and the NetCDF files that results are."""
