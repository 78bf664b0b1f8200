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
_STRETCH = 256
_VECTORS, _WEIGHTS = _STRETCH // LANES, 8 * LANES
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
def _put_weights(out: Values, at: int, t: Any, kernel: Values) -> None:
    store(out, at, t * (kernel[0, 1] + t * (kernel[0, 2] + t * kernel[0, 3])))
    store(out, at + LANES, 1 + t * (kernel[1, 1] + t * (kernel[1, 2] + t * kernel[1, 3])))
    store(out, at + 2 * LANES, t * (kernel[2, 1] + t * (kernel[2, 2] + t * kernel[2, 3])))
    store(out, at + 3 * LANES, t * t * (kernel[3, 2] + t * kernel[3, 3]))


@inline
def _within(values: Any, low: int, high: int) -> Any:
    """`high` is at least `low`."""
    return view(values - low, uint32) <= high - low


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
    edges, places = on_stack(2, LANES, float32), on_stack(2, _STRETCH, int32)
    corners, lefts = on_stack(1, _STRETCH, int32)[0], on_stack(1, _VECTORS, int32)[0]
    weights, made = on_stack(_VECTORS, _WEIGHTS, float32), on_stack(1, _STRETCH, float32)[0]
    level, slope, kernel, nearest = edges[0], edges[1], _KERNELS[method], method == 0
    lowest, highest = first_line + 1 << PHASE_BITS, (first_line + len(window) // width - 2 << PHASE_BITS) - 1
    origin, step = (first_line + 1) * width + 1 - PAD, float32(1 / size)
    begin = end = 0
    for row in range(len(out)):
        cell_row, (first, stop) = row >> shift, spans[row]
        down, states = float32(row - cell_row * size) * step, cells[cell_row]
        if not down:
            begin, end = columns, 0
            for cell in range(len(states)):
                if states[cell]:
                    begin, end = min(begin, cell * size), min((cell + 1) * size, columns)
        for start in range(begin, end, _STRETCH):
            # Each step is done for a whole stretch, so that none waits for the last or runs out of registers.
            count = ahead = 0
            for left in range(start, min(start + _STRETCH, end), size):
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
                for i in range(max(left, first & -LANES), min(left + size, stop) * (first < stop), LANES):
                    at = ramp(float32) + float32(i - left)
                    line, sample = level[0] + slope[0] * at, level[1] + slope[1] * at
                    if len(heights[0]):
                        h = _heights_at(*heights, row, i)
                        line += h * (level[2] + slope[2] * at + h * (level[4] + slope[4] * at))
                        sample += h * (level[3] + slope[3] * at + h * (level[5] + slope[5] * at))
                    store(places[0], count * LANES, rounded(line))
                    store(places[1], count * LANES, rounded(sample))
                    lefts[uint64(count)], count = i, count + 1
            kept = 0
            for k in range(count):
                i, y, x = lefts[uint64(k)], load(places[0], k * LANES), load(places[1], k * LANES)
                if len(jitter):
                    shifts = _shifts_at(jitter, y)
                    y, x = y + (shifts >> 16), x + (shifts << 16 >> 16)
                inside = _within(y, lowest, highest) & _within(x, *reach) & _within(ramp(int32) + i, first, stop - 1)
                if not bits_of(inside):
                    _fetch_ahead(out, heights, row, i)
                    continue
                store(corners, kept * LANES, where(inside, (y >> PHASE_BITS) * width + (x >> PHASE_BITS) - origin, 0))
                _put_weights(weights[uint64(kept)], 0, where(inside, _fraction(y, nearest), np.nan), kernel)
                _put_weights(weights[uint64(kept)], 4 * LANES, _fraction(x, nearest), kernel)
                lefts[uint64(kept)], kept = i, kept + 1
            for k in range(kept):
                patches = corners[uint64(k * LANES) :]
                # The map is turned against the image, in steps that the processor cannot foresee.
                prefetch(window, patches[0] + ahead)
                prefetch(window, patches[LANES // 2] + ahead)
                _fetch_ahead(out, heights, row, lefts[uint64(k)])
                store(made, k * LANES, weigh_patches(window, width, patches, weights[uint64(k)]))
            for k in range(kept):
                i, new = lefts[uint64(k)], load(made, k * LANES)
                old = load_to_end(out, row * columns + i)
                both = old if nearest else (old + new) * 0.5
                store_some(out, row * columns + i, where(old == old, where(new == new, both, old), new), columns - i)
            for k in range(kept * LANES if len(saturated) else 0):
                near, one = uint64(corners[k] + width + 1), uint64(1)
                lower = near + uint64(width)
                hit = saturated[near] | saturated[near + one] | saturated[lower] | saturated[lower + one]
                if hit and not np.isnan(made[k]):
                    saturated_out[row, lefts[k // LANES] + k % LANES] = True
