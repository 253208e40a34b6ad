"""The one reader of gridded files: NetCDF, Zarr and Datasets in memory, from any model or satellite."""
