"""Potential shadow: pixels that lie deep in a local minimum of a band."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.intrinsics import prefetch, trailing_zeros
from l8dask.base.jit import inline, lean_kernel
from l8dask.base.vectors import LANES, bits_of, load_to_end
from l8dask.scene.quality.screening import LEVELS, LOWEST_LEVEL, Plane

_AHEAD = 8
_DEEP = 1  # a flooded pixel's level is overwritten with 0 or this


def deep_pixels(blocks: Sequence[Sequence[Plane]], border: int, depth: float) -> NDArray[np.uint8]:
    """Packed bits for the pixels that rise by more than `depth` levels when the minima are filled.

    `blocks` is a band's levels, in rows of blocks. Fill and the scene's edge drain at the level `border`.
    """
    lines, samples = sum(row[0].shape[0] for row in blocks), sum(block.shape[1] for block in blocks[0])
    plane = np.zeros((lines + 2, samples + 2), np.uint16)
    line = 1
    for row in blocks:
        np.concatenate(row, axis=1, out=plane[line : line + len(row[0]), 1:-1])
        line += len(row[0])
    # Only the parts of the two queues that are used take up memory.
    queue, stack = np.empty(plane.size, np.uint32), np.empty(plane.size, np.uint32)
    ends = np.zeros(LEVELS, np.int64)
    _flood(plane.reshape(-1), samples + 2, border, int(depth), ends, np.zeros_like(ends), queue, stack)
    del queue, stack
    return np.packbits(plane[1:-1, 1:-1] == _DEEP, axis=1)


@lean_kernel
def _flood(plane: Plane, width: int, border: int, depth: int, ends: Any, starts: Any, queue: Any, stack: Any) -> None:
    """Raise the water from the edge inwards, a level at a time (priority flood, in linear time).

    A pixel above the water waits in the bucket of its own level, so a histogram lays the buckets out.
    """
    for i in range(plane.size):
        if plane[i]:
            ends[plane[i]] += 1
    # Bucket 0, of fill, is one place that is never read.
    ends[0], total = 1, 0
    for level in range(LEVELS):
        starts[level] = total
        total += ends[level]
        ends[level] = starts[level]

    # The shore is listed before any of it is marked, because a mark looks like fill.
    shore = 0
    for start in range(width + 1, plane.size - width - 1, LANES):
        lowest = here = load_to_end(plane, start)
        for centre in (start - width, start, start + width):
            for near in (centre - 1, centre, centre + 1):
                lowest = min(lowest, load_to_end(plane, near))
        found = bits_of((lowest == 0) & (here != 0))
        while found:
            stack[shore], shore, found = (
                start + np.int64(trailing_zeros(found)),
                shore + 1,
                found & found - np.uint64(1),
            )
    top = 0
    for k in range(shore):
        i = stack[k]
        value = plane[i]
        plane[i] = border - value > depth
        if value > border:
            queue[ends[value]] = i
            ends[value] += 1
        else:
            stack[top] = i
            top += 1

    for level in range(border, LEVELS):
        at, end = starts[level], ends[level]
        while top > 0 or at < end:
            if top > 0:
                top -= 1
                i = stack[np.uint64(top)]
            else:
                i = queue[np.uint64(at)]
                at += 1
                # The pixels of one level lie all over the scene.
                for row in range(-1, 2):
                    prefetch(plane, queue[np.uint64(min(at + _AHEAD, len(queue) - 1))] + row * width)
            dry = _dry(plane, i - width) | _dry(plane, i + 0) << 4 | _dry(plane, i + width) << 8
            while dry:
                which, dry = np.int64(trailing_zeros(np.uint64(dry))), dry & dry - 1
                place = np.uint64(i + (which >> 2) * width + (which & 3) - width - 1)
                value = plane[place]
                plane[place] = level - value > depth
                # Written to both, and kept by one, since the processor cannot foresee which.
                higher = value > level
                bucket = np.uint64(value * higher)
                queue[np.uint64(ends[bucket])], stack[np.uint64(top)] = place, place
                prefetch(queue, ends[bucket] + 2 * LANES)
                ends[bucket], top = ends[bucket] + higher, top + 1 - higher


@inline
def _dry(plane: Plane, centre: int) -> int:
    """A bit for each of three pixels that the water has yet to reach."""
    left, middle, right = plane[np.uint64(centre - 1)], plane[np.uint64(centre)], plane[np.uint64(centre + 1)]
    return (left >= LOWEST_LEVEL) + 2 * (middle >= LOWEST_LEVEL) + 4 * (right >= LOWEST_LEVEL)
