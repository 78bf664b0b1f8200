"""The one door to the HDF4 library, which is optional and not thread-safe."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from l8dask.errors import L8Error

_LOCK = threading.RLock()


def require_pyhdf(subject: object) -> None:
    try:
        import pyhdf.SD  # noqa: F401
    except ImportError as error:
        raise L8Error(subject, "Landsat 7 files need the extra l8dask[etm]: pip install pyhdf") from error


@contextmanager
def library(path: Path, verb: str) -> Iterator[None]:
    """Sole use of the library, whose failures become a refusal: the file cannot be `verb`."""
    require_pyhdf(path)
    from pyhdf.error import HDF4Error

    with _LOCK:
        try:
            yield
        except L8Error:
            raise
        except (HDF4Error, ValueError) as error:
            raise L8Error(path, f"cannot be {verb} by the HDF4 library: {error}") from error


def read_rows(path: Path, reference: int, shape: tuple[int, ...], start: int, stop: int) -> np.ndarray:
    """Rows of a compressed or tiled array, which have no plain place in the file."""
    with library(path, "read"):
        from pyhdf.SD import SD

        file = SD(str(path))
        try:
            array = file.select(file.reftoindex(reference))
            try:
                return array.get([start] + [0] * (len(shape) - 1), [stop - start, *shape[1:]])
            finally:
                array.endaccess()
        finally:
            file.end()
