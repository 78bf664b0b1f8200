"""HDF5 files, and writing their arrays of uint16 with shuffle and deflate outside the library and its lock.

An array here is (line, plane, sample) in memory and (plane, line, sample) in the file.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import kernel
from l8dask.base.paths import is_local, open_binary
from l8dask.errors import L8Error, reading
from l8dask.storage.deflate import deflate_chunks
from l8dask.storage.h5index import EmptyArray, with_chunks
from l8dask.storage.parts import Key, read_index, read_part
from l8dask.storage.staging import LostPieceError, Staging

CHUNK_LINES = 128
Words = NDArray[np.uint16]
Octets = NDArray[np.uint8]


def create_array(file: h5py.File, name: str, shape: tuple[int, int, int]) -> h5py.Dataset:
    planes, _, samples = shape
    return file.create_dataset(
        name,
        shape,
        "<u2",
        maxshape=(planes, None, samples),
        chunks=(1, CHUNK_LINES, samples),
        shuffle=True,
        compression="gzip",
        track_times=False,
    )


def encode_lines(block: Words, array: int, first_line: int) -> dict[Key, Any]:
    """Shuffle lines that start on a chunk's edge, one row of chunks at a time, for `encode_shuffled`."""
    block, chunks = np.require(block, np.uint16, ["C", "W"]), dict[Key, Any]()
    row = np.empty((1, block.shape[1], 2, CHUNK_LINES, block.shape[2]), np.uint8)
    for line in range(0, len(block), CHUNK_LINES):
        _shuffle(block[line : line + CHUNK_LINES], row[0])
        chunks |= encode_shuffled(row, array, first_line + line)
    return chunks


def encode_shuffled(chunks: Octets, array: int, first_line: int) -> dict[Key, Any]:
    """From (row of chunks, plane, low then high byte, line, sample). A chunk of zeros reads so unstored."""
    rows, planes = chunks.shape[:2]
    streams = enumerate(deflate_chunks(chunks.reshape(rows * planes, 2, -1)))
    return {(array, n % planes, first_line + n // planes * CHUNK_LINES): stream for n, stream in streams if stream}


def content(
    lay_out: Callable[[h5py.File], Sequence[h5py.Dataset]], staging: Staging, parts: Sequence[str]
) -> Iterator[Any]:
    """A file's bytes, from parts. `lay_out` creates the arrays that the parts' keys count."""
    if not parts:
        raise LostPieceError(staging.folder)
    arrays: list[EmptyArray] = []
    skeleton = in_memory(lambda empty: arrays.extend(map(EmptyArray.of, lay_out(empty))))
    yield with_chunks(skeleton, arrays, np.concatenate([read_index(staging, part) for part in parts]))
    yield from (read_part(staging, part)[1] for part in parts)


def in_memory(fill: Callable[[h5py.File], None]) -> bytes:
    """A small file's content, made without touching the disk."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        fill(file)
    return buffer.getvalue()


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    try:
        if is_local(path):
            with _open_local(path) as file:
                yield file
        else:
            with reading(path):
                remote = open_binary(path, cache_type="blockcache")
            with remote, h5py.File(remote, "r") as file:
                yield file
    except (OSError, KeyError, RuntimeError) as error:
        # The library gives a number only where the system failed, and not the file's content.
        if getattr(error, "errno", None):
            with reading(path):
                raise
        raise L8Error(path, f"cannot be read as HDF5: {error}") from error


def _open_local(path: Path) -> h5py.File:
    """Without a lock, which NFS may not give, unless this process holds the file with one already."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")


@kernel
def _shuffle(block: Words, out: Octets) -> None:
    """For each plane all the low bytes, then all the high ones, padded with zeros."""
    for plane in range(len(out)):
        for line in range(len(block)):
            words, low, high = block[line, plane], out[plane, 0, line], out[plane, 1, line]
            for i in range(len(words)):
                low[i], high[i] = words[i], words[i] >> 8
        for line in range(len(block), out.shape[2]):
            for i in range(out.shape[3]):
                out[plane, 0, line, i] = out[plane, 1, line, i] = 0
