"""Cloud objects: pixels that touch at a side or a corner, held as runs along the rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import inline, lean_kernel
from l8dask.scene.quality.bits import CLOUD, Classes

_STRIP = 256  # rows


def cloud_objects(classes: Classes) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The runs, object after object, and where each object's begin (with one more entry for the end).

    A run is its row, first sample and length, and the number of cloud pixels before it in the scene.
    """
    width = classes.shape[1] + 1
    changes = []
    for top in range(0, len(classes), _STRIP):
        cloudy = (classes[top : top + _STRIP] & np.uint8(CLOUD)) != 0
        changes.append(np.flatnonzero(np.diff(cloudy, axis=1, prepend=False, append=False)) + top * width)
    first, stop = np.concatenate(changes).reshape(-1, 2).T.copy()
    owners = np.arange(first.size)
    _join(first, stop, width, owners)
    lengths = stop - first
    runs = np.stack([*np.divmod(first, width), lengths, np.cumsum(lengths) - lengths], axis=1, dtype=np.int32)
    order = np.argsort(owners, kind="stable")
    return runs[order], np.flatnonzero(np.diff(owners[order], prepend=-1, append=-2))


@inline
def _root(owners: Any, run: int) -> int:
    while owners[run] != run:
        owners[run] = owners[owners[run]]
        run = owners[run]
    return run


@lean_kernel
def _join(first: Any, stop: Any, width: int, owners: Any) -> None:
    """Give each run the number of its object's first run. Places are row x `width` + sample."""
    above = 0
    for run in range(first.size):
        while stop[above] < first[run] - width:
            above += 1
        other = above
        while first[other] <= stop[run] - width:
            a, b = _root(owners, run), _root(owners, other)
            owners[max(a, b)] = min(a, b)
            other += 1
    for run in range(first.size):
        owners[run] = owners[owners[run]]
