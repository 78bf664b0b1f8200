"""Part files: compressed chunks that a worker leaves for the task that puts a file together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from l8dask.errors import L8Error
from l8dask.files import identity, read_range
from l8dask.storage.staging import Staging

# Which array or overview a chunk belongs to, and its place there.
Key = tuple[int, int, int]


def put_part(staging: Staging, name: str, chunks: Mapping[Key, Any]) -> None:
    """A count, a row of key and size for each chunk, then the chunks."""
    index = np.array([len(chunks), *(n for key, chunk in chunks.items() for n in (*key, len(chunk)))], "<i8")
    staging.put(name, [index.tobytes(), *chunks.values()])


def read_part(staging: Staging, name: str) -> Iterator[tuple[Key, memoryview]]:
    path = staging.path(name)
    data = read_range(path, 0, identity(path)[1])
    at = 8 + 32 * int(data[:8].view("<i8")[0]) if len(data) >= 8 else -1
    if not 0 < at <= len(data) or at + data[8:at].view("<i8")[3::4].sum() != len(data):
        raise L8Error(path, "was left incomplete, as by a power cut; run the command again")
    view = data.data
    for a, b, c, size in data[8:at].view("<i8").reshape(-1, 4).tolist():
        yield (a, b, c), view[at : at + size]
        at += size
