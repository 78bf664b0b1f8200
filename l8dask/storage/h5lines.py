"""Reading lines of an HDF5 array, whose chunks are inflated outside the library and its lock.

An array here is (line, plane, sample) in memory and (plane, line, sample) in the file.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py._objects import phil
from isal import isal_zlib
from numpy.typing import NDArray

from l8dask.base.jit import kernel, lean_kernel
from l8dask.base.paths import identity, is_local, read_range
from l8dask.errors import L8Error
from l8dask.storage.hdf5 import Words, open_hdf5
from l8dask.storage.huffman import Integers, Octets
from l8dask.storage.inflate import SLACK, inflate_runs

_FILTERS = [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE]
# Twice what the longest interval's band 8 has.
_MOST_LISTED = 1 << 18


@dataclass(frozen=True, eq=False)
class _Layout:
    samples: int
    # Of a chunk that holds whole lines of one plane, shuffled and deflated. 0 for any other kind.
    lines: int
    # By plane and row of chunks: the place and size in the file, or zeros where only the library knows the content.
    spans: Integers | None = None

    @classmethod
    def of(cls, array: h5py.Dataset) -> _Layout:
        options = array.id.get_create_plist()
        filters = [options.get_filter(k)[0] for k in range(options.get_nfilters())]
        usual = filters == _FILTERS and array.dtype == "<u2" and array.chunks[::2] == (1, array.shape[2])
        return cls(array.shape[2], array.chunks[1] if usual else 0)


@lru_cache(maxsize=64)
def _listed(path: Path, name: str, _identity: object) -> _Layout:
    """Asking the library for each chunk in turn would cost more than inflating it."""
    with open_hdf5(path) as file:
        array = file[name]
        layout, (planes, lines, _) = _Layout.of(array), array.shape
        rows = -(-lines // max(layout.lines, 1))
        if not layout.lines or planes * rows > _MOST_LISTED or file.userblock_size:
            return layout
        spans, found = np.zeros((planes, rows, 2), np.int64), list[Any]()
        try:
            with phil:
                array.id.chunk_iter(found.append)
        except (AttributeError, OSError, RuntimeError):
            # The library is too old, or the index is damaged, and may yet lead to the chunks that are asked for.
            return layout
    for (plane, line, sample), skipped, place, size in found:
        if not (skipped or sample or line % layout.lines) and plane < planes and line < lines and place < 1 << 62:
            spans[plane, line // layout.lines] = place, size
    return _Layout(layout.samples, layout.lines, spans if found else None)


@contextmanager
def open_lines(path: Path, name: str) -> Iterator[Lines]:
    with ExitStack() as opened:
        yield Lines(path, name, opened)


class Lines:
    """A local file is mapped, and the library opens it only for a chunk that is unusual."""

    def __init__(self, path: Path, name: str, opened: ExitStack) -> None:
        self.path, self.name, self.opened = path, name, opened
        if isinstance(path, Path) and is_local(path):
            mark = identity(path)
            self.layout, self.size = _listed(path, name, mark), mark[1]
        else:
            self.layout = _Layout.of(self._array)

    @cached_property
    def _array(self) -> h5py.Dataset:
        return self.opened.enter_context(open_hdf5(self.path))[self.name]

    @cached_property
    def _mapped(self) -> Octets:
        return read_range(self.path, 0, self.size)

    def read(self, planes: range, start: int, stop: int) -> Words:
        out, lines = np.empty((stop - start, len(planes), self.layout.samples), np.uint16), self.layout.lines
        for k, plane in enumerate(planes if stop > start else ()):
            if not lines:
                out[:, k] = self._array[plane, start:stop]
                continue
            rows = range(start // lines, -(-stop // lines))
            data, spans = self._chunks(plane, rows)
            shuffled = np.empty(2 * lines * out.shape[2] + SLACK, np.uint8)
            for n in _inflate_chunks(data, spans, shuffled, start % lines, out, k):
                first, (place, size) = rows[n] * lines, spans[n].tolist()
                low, high = max(first, start), min(first + lines, stop)
                if self._inflate(data[place : place + size], shuffled[:-SLACK]):
                    _unshuffle(shuffled[:-SLACK], low - first, out[low - start : high - start], k)
                else:
                    out[low - start : high - start, k] = self._array[plane, low:high]
        return out

    def _chunks(self, plane: int, rows: range) -> tuple[Octets, Integers]:
        if self.layout.spans is not None and rows.stop <= self.layout.spans.shape[1]:
            return self._mapped, self.layout.spans[plane, rows.start : rows.stop]
        chunks = [self._fetched((plane, row * self.layout.lines, 0)) for row in rows]
        sizes = np.array([len(chunk) for chunk in chunks], np.int64)
        return np.frombuffer(b"".join(chunks), np.uint8), np.stack([sizes.cumsum() - sizes, sizes], axis=1)

    def _fetched(self, corner: tuple[int, int, int]) -> Any:
        """Nothing for a chunk that is not stored, or that skipped a filter."""
        array, size = self._array, 2 * self.layout.lines * self.layout.samples
        try:
            # Older releases of h5py make this one call without their lock, and corrupt the library's heap.
            with phil:
                # Left to itself, h5py allocates by a size that is uninitialised where the array has no chunk at all.
                skipped, stored = array.id.read_direct_chunk(corner, out=np.empty(size + size // 8 + 1024, np.uint8))
        except L8Error:
            raise
        except (RuntimeError, OSError, ValueError):
            return b""
        return b"" if skipped else stored

    def _inflate(self, stream: Octets, out: Octets) -> bool:
        """By ISA-L. False if there is no stream."""
        if not len(stream):
            return False
        inflater = isal_zlib.decompressobj()
        try:
            content = inflater.decompress(stream.data, len(out) + 1)
        except isal_zlib.error:
            content = b""
        if len(content) != len(out) or not inflater.eof:
            raise L8Error(self.path, f"cannot be read as HDF5: a chunk of {self.name} is damaged")
        out[:] = np.frombuffer(content, np.uint8)
        return True


@lean_kernel
def _unshuffle(shuffled: Octets, first: int, out: Words, plane: int) -> None:
    """From the chunk's line `first`."""
    for line in range(len(out)):
        words, low = out[line, plane], shuffled[(first + line) * out.shape[2] :]
        high = low[len(shuffled) // 2 :]
        for i in range(len(words)):
            words[i] = np.uint16(high[i]) << 8 | low[i]


@kernel
def _inflate_chunks(
    data: Octets, spans: Integers, shuffled: Octets, skipped: int, out: Words, plane: int
) -> NDArray[np.int64]:
    """The first chunk's first lines are `skipped`. Gives the numbers of those that are not of our own making."""
    size, left, count = len(shuffled) - SLACK, np.empty(len(spans), np.int64), 0
    lines = size // 2 // out.shape[2]
    for n in range(len(spans)):
        top = n * lines - skipped
        if inflate_runs(data[spans[n, 0] : spans[n, 0] + spans[n, 1]], size, shuffled):
            _unshuffle(shuffled[:size], max(-top, 0), out[max(top, 0) : top + lines], plane)
        else:
            left[count], count = n, count + 1
    return left[:count]
