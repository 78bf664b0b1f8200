"""The files of a Landsat 7 subinterval."""

from pathlib import Path

from l8dask.files import listing


def is_subinterval(path: Path) -> bool:
    return any(entry.name.upper().startswith("L7") for entry in (listing(path) if path.is_dir() else [path]))
