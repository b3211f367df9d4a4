"""The netCDF files of the stages, which many workers fill at once."""
