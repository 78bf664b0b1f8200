"""Part files: compressed chunks that a worker leaves for the task that puts a file together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.paths import read_range
from l8dask.storage.staging import LostPieceError, Staging

# Which array or overview a chunk belongs to, and its place there.
Key = tuple[int, int, int]


def put_part(staging: Staging, name: str, chunks: Mapping[Key, Any]) -> None:
    """A count, a row of key and size for each chunk, then the chunks."""
    staging.put(name, [len(chunks).to_bytes(8, "little"), index_of(chunks).tobytes(), *chunks.values()])


def index_of(chunks: Mapping[Key, Any]) -> NDArray[np.int64]:
    return np.array([(*key, len(chunk)) for key, chunk in chunks.items()], "<i8").reshape(-1, 4)


def read_index(staging: Staging, name: str) -> NDArray[np.int64]:
    """A row of key and size for each chunk."""
    return _index(staging, name, partial(read_range, staging.path(name)), staging.size(name))


def read_part(staging: Staging, name: str) -> tuple[NDArray[np.int64], memoryview]:
    """Its index, and its chunks end to end."""
    data = read_range(staging.path(name), 0, staging.size(name))
    index = _index(staging, name, lambda start, stop: data[start:stop], len(data))
    return index, data[8 + index.nbytes :].data


def _index(staging: Staging, name: str, read: Callable[[int, int], np.ndarray], size: int) -> NDArray[np.int64]:
    start = 8 + 32 * int(read(0, 8).view("<i8")[0]) if size >= 8 else -1
    index = read(8, start if 0 < start <= size else 0).view("<i8").reshape(-1, 4).copy()
    if start + index[:, 3].sum() != size:
        raise LostPieceError(staging.path(name), "was left incomplete, as by a power cut; run the command again")
    return index


def in_order(parts: Sequence[tuple[NDArray[np.int64], memoryview]], chosen: NDArray[np.intp]) -> Iterator[memoryview]:
    """The `chosen` of all their chunks, uncopied, with those that are neighbours in a part as one piece."""
    owners = np.repeat(np.arange(len(parts)), [len(index) for index, _ in parts])[chosen]
    sizes = [index[:, 3] for index, _ in parts]
    stops = np.concatenate([each.cumsum() for each in sizes])[chosen]
    starts = stops - np.concatenate(sizes)[chosen]
    breaks = np.flatnonzero((np.diff(chosen) != 1) | (np.diff(owners) != 0)) + 1
    for first, end in pairwise([0, *breaks.tolist(), len(chosen)]):
        yield parts[owners[first]][1][starts[first] : stops[end - 1]]
