"""The Landsat ground processor as a Python library."""

from l8dask.version import __version__

__all__ = ["__version__"]
