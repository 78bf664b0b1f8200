"""The xarray backend, the accessor and its pictures."""
