"""A 16-bit image as TIFF tiles: the horizontal predictor, then a Huffman code for each tile, all in one kernel."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numba import float32, int32, uint16, uint32

from l8dask.base.intrinsics import prefetch
from l8dask.base.jit import inline, kernel, lean_kernel
from l8dask.base.vectors import LANES, aligned, bits_of, cast, filled, load_wide, store, view
from l8dask.storage.adler import adler32
from l8dask.storage.deflate import deflate_with_matches
from l8dask.storage.huffman import WANTS_MATCHES, Integers, Octets, room_for
from l8dask.storage.tiff import TILE
from l8dask.storage.tile_code import Words, tile_block

_PIXELS, _EVEN = TILE * TILE, 0
_BATCH = 16


def encode_tiles(pixels: Words) -> Iterator[tuple[int, int, Any]]:
    """The row, the column and the zlib stream of each tile."""
    columns = -(-pixels.shape[1] // TILE)
    count, differences = -(-pixels.shape[0] // TILE) * columns, aligned((_BATCH, _PIXELS), np.uint16)
    for first in range(0, count, _BATCH):
        sizes = np.empty(min(_BATCH, count - first), np.int64)
        out, start = np.empty(len(sizes) * room_for(2 * _PIXELS), np.uint8), 0
        _encode(pixels, first, differences, out, sizes)
        out.resize(sizes.clip(0).sum(), refcheck=False)
        kept, waiting = out.data, iter(differences)
        for number, size in enumerate(sizes.tolist(), first):
            row, column = divmod(number, columns)
            if size == WANTS_MATCHES:
                yield row, column, deflate_with_matches(next(waiting))
            elif size == _EVEN:
                yield row, column, _even_tile(int(pixels[row * TILE, column * TILE]))
            else:
                yield row, column, kept[start : (start := start + size)]


def halved(pixels: Words, by_mean: bool) -> Words:
    """The next overview."""
    if not by_mean:
        return pixels[::2, ::2].copy()
    out = np.empty((-(-pixels.shape[0] // 2), -(-pixels.shape[1] // 2)), np.uint16)
    _mean_of_four(pixels, out)
    return out


@cache
def _even_tile(value: int) -> bytes:
    differences = np.zeros((TILE, TILE), np.uint16)
    differences[:, 0] = value
    return deflate_with_matches(differences)


@inline
def _difference(pixels: Words, top: int, left: int, out: Words) -> bool:
    """A tile under the predictor, its edges repeated past the image. False if it is of one value."""
    (height, width), varies = pixels.shape, filled(uint16(0))
    columns, uneven = min(width - left, TILE), False
    for row in range(TILE):
        start, at = min(top + row, height - 1) * width + left, row * TILE
        source = pixels[min(top + row, height - 1), left:]
        if columns == TILE:
            for i in range(0, TILE, 32):
                # A tile's rows lie a page apart, which the processor's own prefetching does not cross.
                prefetch(pixels, start + 6 * width + i)
                here = min(i + 1, TILE - 32)
                step = load_wide(pixels, start + here) - load_wide(pixels, start + here - 1)
                store(out, at + here, step)
                varies |= step
        else:
            for i in range(1, TILE):
                out[at + i] = source[i] - source[i - 1] if i < columns else 0
                uneven |= out[at + i] != 0
        out[at] = source[0]
        uneven |= source[0] != pixels[top, left]
    return uneven or bits_of(varies != 0) != 0


@kernel
def _encode(pixels: Words, first: int, differences: Words, out: Octets, sizes: Integers) -> None:
    """Streams go end to end into `out`. The tiles that want matches are left in turn in `differences`."""
    columns, at, left_over = -(-pixels.shape[1] // TILE), 0, 0
    table = np.empty(1 << 16, np.uint32)
    for k in range(len(sizes)):
        words, sizes[k] = differences[left_over], _EVEN
        if _difference(pixels, (first + k) // columns * TILE, (first + k) % columns * TILE, words):
            sizes[k] = tile_block(words, table, out[at + 2 :])
        left_over += sizes[k] == WANTS_MATCHES
        if sizes[k] > 0:
            out[at], out[at + 1], checksum = 0x78, 1, adler32(words.view(np.uint8))
            sizes[k] += 6
            at += sizes[k]
            for i in range(4):
                out[at - 1 - i] = checksum >> 8 * i


@lean_kernel
def _mean_of_four(pixels: Words, out: Words) -> None:
    """Zeros are no data, and are left out of the mean."""
    (height, width), whole = pixels.shape, pixels.shape[1] // 2 & -LANES
    for row in range(len(out)):
        upper, lower = 2 * row, min(2 * row + 1, height - 1)
        for i in range(0, whole, LANES):
            prefetch(pixels, (upper + 2) * width + 2 * i)
            prefetch(pixels, (upper + 3) * width + 2 * i)
            above = view(load_wide(pixels, upper * width + 2 * i), uint32)
            below = view(load_wide(pixels, lower * width + 2 * i), uint32)
            a, b, c, d = above & 0xFFFF, above >> 16, below & 0xFFFF, below >> 16
            total = a + b + c + d
            if not bits_of((min(min(a, b), min(c, d)) == 0) & (total != 0)):
                store(out, row * out.shape[1] + i, cast(total + 2 >> 2, uint16))
                continue
            count = cast(view(max(min(a, 1) + min(b, 1) + min(c, 1) + min(d, 1), 1), int32), float32)
            store(out, row * out.shape[1] + i, cast(cast(view(total, int32), float32) / count + 0.5, uint16))
        for i in range(whole, out.shape[1]):
            amount = known = 0
            for corner in range(4):
                value = pixels[lower if corner // 2 else upper, min(2 * i + corner % 2, width - 1)]
                amount, known = amount + value, known + (value > 0)
            out[row, i] = (2 * amount + known) // max(2 * known, 1)
