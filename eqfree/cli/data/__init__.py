"""Data files that a case names. Each reader returns an xarray `DataArray`."""
