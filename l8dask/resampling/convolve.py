"""Cubic convolution of one SCA onto a block of the map, through a grid of nodes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import float32, int32, uint32, uint64
from numpy.typing import NDArray

from l8dask.base.intrinsics import on_stack, prefetch, weigh_patches
from l8dask.base.jit import inline, lean_kernel
from l8dask.base.vectors import (
    LANES,
    bits_of,
    cast,
    filled,
    gather,
    lane,
    load,
    load_to_end,
    permute,
    ramp,
    rounded,
    store,
    store_some,
    view,
    where,
)

Values = NDArray[np.float32]
Integers = NDArray[np.int32]
# Positions are rounded to 1/256 of a pixel.
PHASE_BITS = 8
PHASES = 1 << PHASE_BITS
# Jitter is looked up for each quarter of a line.
JITTER_BITS = 2
# Columns beside an SCA's detectors in a window, for the kernel's reach.
PAD = 2
# Pixels whose places are worked out together.
_STRETCH = 1024
_VECTORS = _STRETCH // LANES
# What may be said of a cell.
REACHED, BLANK = 1, 2
_AHEAD = 4  # lines
_ALPHA = -0.5


def cubic_weights(fraction: NDArray[np.floating]) -> Values:
    """Keys's kernel at the four samples around a position, on a new last axis."""
    d = np.abs(np.asarray(fraction, np.float64)[..., None] - np.arange(-1, 3))
    near, far = ((_ALPHA + 2) * d - (_ALPHA + 3)) * d * d + 1, _ALPHA * (((d - 5) * d + 8) * d - 4)
    return np.where(d <= 1, near, far).astype(np.float32)


METHODS = {"nearest": 0, "bilinear": 1, "cubic": 2}
# By method: each of the same four samples' weights as a cubic in the fraction, lowest power first.
_LINEAR, _CUBIC = (
    [[0, 0, 0, 0], [2, -2, 0, 0], [0, 2, 0, 0], [0] * 4],
    [[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]],
)
_KERNELS = np.array([_LINEAR, _LINEAR, _CUBIC], np.float32) / 2


@inline
def _weights(t: Any, kernel: Values) -> Any:
    return (
        t * (kernel[0, 1] + t * (kernel[0, 2] + t * kernel[0, 3])),
        1 + t * (kernel[1, 1] + t * (kernel[1, 2] + t * kernel[1, 3])),
        t * (kernel[2, 1] + t * (kernel[2, 2] + t * kernel[2, 3])),
        t * t * (kernel[3, 2] + t * kernel[3, 3]),
    )


@inline
def _heights_at(heights: Values, width: int, doubled: bool, row: int, column: int) -> Any:
    if not doubled:
        return load_to_end(heights, row * width + column)
    at, lanes = (row >> 1) * width + (column >> 1), ramp(int32)
    both = load_to_end(heights, at) + load_to_end(heights, at + (row & 1) * width)
    return (permute(both, lanes >> 1) + permute(both, lanes + 1 >> 1)) * 0.25


@inline
def _fetch_ahead(out: Values, heights: tuple[Values, int, bool], row: int, column: int) -> None:
    values, width, doubled = heights
    prefetch(out, (row + 2) * out.shape[1] + column)
    prefetch(values, ((row >> doubled) + 2) * width + (column >> doubled))


@inline
def _shifts_at(jitter: Integers, y: Any) -> Any:
    """An entry for each part of a line holds the shifts of line and of sample, as its two halves."""
    parts = min(max(y >> PHASE_BITS - JITTER_BITS, 0), len(jitter) - 1)
    first = (lane(parts, 0) + lane(parts, LANES - 1) >> 1) - LANES
    near = parts - first
    if first < 0 or first + 2 * LANES > len(jitter) or bits_of(view(near, uint32) >= 2 * LANES):
        return gather(jitter, parts)
    return where(near < LANES, permute(load(jitter, first), near), permute(load(jitter, first + LANES), near))


@inline
def _fraction(position: Any, nearest: bool) -> Any:
    t = cast(position & PHASES - 1, float32) * (1 / PHASES)
    return where(t >= 0.5, filled(float32(1)), 0) if nearest else t


@lean_kernel
def convolve(
    window: Values,
    width: int,
    first_line: int,
    reach: tuple[int, int],
    nodes: Values,
    cells: NDArray[np.uint8],
    shift: int,
    heights: tuple[Values, int, bool],
    jitter: Integers,
    spans: Integers,
    method: int,
    out: Values,
    saturated: NDArray[np.bool_],
    saturated_out: NDArray[np.bool_],
) -> None:
    """Put an SCA's pixels into `out`, as a mean where it holds a number already. Fill (NaN) adds nothing.

    `window` is its lines from `first_line`, `width` apart, with `PAD` columns on each side. `reach` is the least
    and the greatest sample to use. Each cell of 2**`shift` pixels has a node at each corner: line and sample,
    then their terms in height and its square. Positions are all in `PHASES` of a pixel. `cells` says which are
    `REACHED` by the SCA, and which are `BLANK`: those are first made fill. `spans` is each row's first column and its
    end. `heights` is flat, with its width and whether `out` is twice as dense. It, `jitter` and the two masks may
    be empty.
    """
    size, columns, terms = 1 << shift, out.shape[1], nodes.shape[2]
    edges, fractions = on_stack(2, LANES, float32), on_stack(2, _STRETCH, float32)
    corners, lefts = on_stack(1, _STRETCH, int32)[0], on_stack(1, _VECTORS, int32)[0]
    level, slope, kernel, nearest = edges[0], edges[1], _KERNELS[method], method == 0
    lowest, highest = first_line + 1 << PHASE_BITS, (first_line + len(window) // width - 2 << PHASE_BITS) - 1
    origin, step = (first_line + 1) * width + 1 - PAD, float32(1 / size)
    for row in range(len(out)):
        cell_row, (first, stop) = row >> shift, spans[row]
        down, states = float32(row - cell_row * size) * step, cells[cell_row]
        for start in range(0, columns, _STRETCH):
            # All of a stretch's places come first, so that no patch waits for its own.
            count = ahead = 0
            for left in range(start, min(start + _STRETCH, columns), size):
                state = states[uint64(left >> shift)]
                for i in range(left, min(left + size, columns) if state & BLANK else 0, LANES):
                    store_some(out, row * columns + i, filled(float32(np.nan)), columns - i)
                if not state & REACHED:
                    continue
                above = (cell_row * nodes.shape[1] + (left >> shift)) * terms
                below = above + nodes.shape[1] * terms
                a, b = load_to_end(nodes, above), load_to_end(nodes, above + terms)
                descent = load_to_end(nodes, below) - a
                a, b = a + descent * down, b + (load_to_end(nodes, below + terms) - b) * down
                store(level, 0, a)
                store(slope, 0, (b - a) * step)
                ahead = width * (_AHEAD + 3 if lane(descent, 0) > 0 else -_AHEAD)
                for i in range(max(left, first & -LANES), min(left + size, stop), LANES):
                    at = ramp(float32) + float32(i - left)
                    line, sample = level[0] + slope[0] * at, level[1] + slope[1] * at
                    if len(heights[0]):
                        h = _heights_at(*heights, row, i)
                        line += h * (level[2] + slope[2] * at + h * (level[4] + slope[4] * at))
                        sample += h * (level[3] + slope[3] * at + h * (level[5] + slope[5] * at))
                    y, x = rounded(line), rounded(sample)
                    if len(jitter):
                        shifts = _shifts_at(jitter, y)
                        y, x = y + (shifts >> 16), x + (shifts << 16 >> 16)
                    inside = (y >= lowest) & (y <= highest) & (x >= reach[0]) & (x <= reach[1])
                    inside &= (at >= float32(first - left)) & (at < float32(stop - left))
                    if not bits_of(inside):
                        _fetch_ahead(out, heights, row, i)
                        continue
                    store(fractions[0], count * LANES, where(inside, _fraction(y, nearest), np.nan))
                    store(fractions[1], count * LANES, _fraction(x, nearest))
                    places = (y >> PHASE_BITS) * width + (x >> PHASE_BITS) - origin
                    store(corners, count * LANES, where(inside, places, 0))
                    lefts[uint64(count)], count = i, count + 1
            for k in range(count):
                i, patches = lefts[uint64(k)], corners[uint64(k * LANES) :]
                # The map is turned against the image, in steps that the processor cannot foresee.
                prefetch(window, patches[0] + ahead)
                prefetch(window, patches[LANES // 2] + ahead)
                _fetch_ahead(out, heights, row, i)
                weights = (
                    _weights(load(fractions[0], k * LANES), kernel),
                    _weights(load(fractions[1], k * LANES), kernel),
                )
                new = weigh_patches(window, width, patches, *weights)
                store(fractions[0], k * LANES, new)
            for k in range(count):
                i, new = lefts[uint64(k)], load(fractions[0], k * LANES)
                old = load_to_end(out, row * columns + i)
                both = old if nearest else (old + new) * 0.5
                store_some(out, row * columns + i, where(old == old, where(new == new, both, old), new), columns - i)
            for k in range(count * LANES if len(saturated) else 0):
                near, one = uint64(corners[k] + width + 1), uint64(1)
                lower = near + uint64(width)
                hit = saturated[near] | saturated[near + one] | saturated[lower] | saturated[lower + one]
                if hit and not np.isnan(fractions[0, k]):
                    saturated_out[row, lefts[k // LANES] + k % LANES] = True
