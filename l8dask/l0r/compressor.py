"""Decoded frames to a band's HDF5 chunks, reordered and shuffled in one pass."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.intrinsics import spread_columns
from l8dask.base.jit import lean_kernel
from l8dask.landsat.bands import OLI, Band
from l8dask.mission import layout
from l8dask.mission.rice import Samples
from l8dask.mission.runs import ALIGNMENT, Batch
from l8dask.storage.hdf5 import CHUNK_LINES, Octets, encode_shuffled
from l8dask.storage.parts import Key

_SCAS, _TILE = OLI.scas, 16


class Compressor:
    """Gathers one band's lines, and compresses each row of chunks as it fills."""

    def __init__(self, band: Band, start: int, frames: int) -> None:
        self.band, self.start, self.frames = band, start, frames
        layouts = (layout.l0r(band.number, name) for name in layout.variables_of(band))
        self.takes = [np.ascontiguousarray(layout.within_frame(one, band.sensor.name), np.uint32) for one in layouts]
        rows = ALIGNMENT * band.lines_per_frame // CHUNK_LINES
        self.buffers = [np.empty((rows, take.shape[1], 2, CHUNK_LINES, take.shape[2]), np.uint8) for take in self.takes]
        self.chunks: dict[Key, Any] = {}

    def add(self, batch: Batch) -> None:
        first, count, per_frame = batch.row % ALIGNMENT, len(batch.samples), self.band.lines_per_frame
        for array, (take, buffer) in enumerate(zip(self.takes, self.buffers, strict=True)):
            gather = _transpose if self.band.sensor is OLI and take.shape[2] >= _TILE else _pick
            gather(batch.samples.reshape(count, -1), take, first * per_frame, buffer)
            if first + count == ALIGNMENT or batch.row + count == self.frames:
                last, line = divmod((first + count) * per_frame - 1, CHUNK_LINES)
                buffer[last, :, :, line + 1 :] = 0
                self.chunks |= encode_shuffled(buffer[: last + 1], array, (self.start + batch.row - first) * per_frame)


@lean_kernel
def _pick(frames: Samples, take: NDArray[np.uint32], first_line: int, out: Octets) -> None:
    """`take` is (line of the frame, sca, detector), and `out` is as `encode_shuffled` wants it."""
    for n in range(len(frames) * len(take)):
        words, (row, line) = frames[n // len(take)], divmod(first_line + n, CHUNK_LINES)
        for sca in range(take.shape[1]):
            places, low, high = take[n % len(take), sca], out[row, sca, 0, line], out[row, sca, 1, line]
            for i in range(len(places)):
                word = words[places[i]]
                low[i], high[i] = word, word >> 8


@lean_kernel
def _transpose(frames: Samples, take: NDArray[np.uint32], first_line: int, out: Octets) -> None:
    """`_pick` for OLI, which sends a position's 14 SCAs together and has every other one turned round.

    The two words that are read past a packet's last position are its pads.
    """
    width = take.shape[2]
    for n in range(len(frames) * len(take)):
        words, starts = frames[n // len(take)], take[n % len(take), 0]
        row, line = divmod(first_line + n, CHUNK_LINES)
        chunks = out[row]
        for start in range(0, width, _TILE):
            at = min(start, width - _TILE)
            forward, backward = line * width + at, (line + 1) * width - at - _TILE
            spread_columns(words, starts, at, _SCAS, chunks, CHUNK_LINES * width, forward, backward)
