"""Cubic convolution of one SCA onto a block of the map, through a grid of nodes."""

from __future__ import annotations

import numpy as np
from numba import float32, int32
from numpy.typing import NDArray

from l8dask.intrinsics import weigh_four_by_four
from l8dask.jit import inline, kernel

Values = NDArray[np.float32]
Integers = NDArray[np.int32]
# Positions are rounded to 1/256 of a pixel.
PHASE_BITS = 8
PHASES = 1 << PHASE_BITS
# Columns beside an SCA's detectors in a window, for the kernel's reach.
PAD = 2
_ALPHA = -0.5


def cubic_weights(fraction: NDArray[np.floating]) -> Values:
    """Keys's kernel at the four samples around a position, on a new last axis."""
    d = np.abs(np.asarray(fraction, np.float64)[..., None] - np.arange(-1, 3))
    near, far = ((_ALPHA + 2) * d - (_ALPHA + 3)) * d * d + 1, _ALPHA * (((d - 5) * d + 8) * d - 4)
    return np.where(d <= 1, near, far).astype(np.float32)


WEIGHTS = cubic_weights(np.arange(PHASES) / PHASES).ravel()


@inline
def _along_row(
    nodes: Values, row: int, column: int, axis: int, down: float, size: int
) -> tuple[float, float]:
    """A term's value at the start of a row of a cell, and its step to the next pixel."""
    left = nodes[row, column, axis] + down * (nodes[row + 1, column, axis] - nodes[row, column, axis])
    right = nodes[row, column + 1, axis] + down * (
        nodes[row + 1, column + 1, axis] - nodes[row, column + 1, axis]
    )
    return left, (right - left) / float32(size)


@inline
def _positions(
    nodes: Values, row: int, column: int, axis: int, down: float, heights: Values, ramp: Values, out: Integers
) -> None:
    start, step = _along_row(nodes, row, column, axis, down, len(ramp))
    if not len(heights):
        for i in range(len(ramp)):
            out[i] = int32(np.rint(start + step * ramp[i]))
        return
    linear, linear_step = _along_row(nodes, row, column, axis + 2, down, len(ramp))
    square, square_step = _along_row(nodes, row, column, axis + 4, down, len(ramp))
    for i in range(len(heights)):
        at, height = ramp[i], heights[i]
        parallax = height * (linear + linear_step * at + height * (square + square_step * at))
        out[i] = int32(np.rint(start + step * at + parallax))


@inline
def _add_jitter(jitter: Integers, lines: Integers, samples: Integers) -> None:
    last = np.int64(len(jitter) - 2)
    for i in range(len(lines)):
        whole = np.uint64(min(max(np.int64(lines[i]) >> PHASE_BITS, 0), last))
        after, part = whole + np.uint64(1), lines[i] & PHASES - 1
        lines[i] += jitter[whole, 0] + (
            (jitter[after, 0] - jitter[whole, 0]) * part + PHASES // 2 >> PHASE_BITS
        )
        samples[i] += jitter[whole, 1] + (
            (jitter[after, 1] - jitter[whole, 1]) * part + PHASES // 2 >> PHASE_BITS
        )


@kernel
def convolve(
    window: Values,
    first_line: int,
    reach: tuple[int, int],
    nodes: Values,
    active: NDArray[np.bool_],
    size: int,
    heights: Values,
    jitter: Integers,
    spans: Integers,
    weights: Values,
    out: Values,
    saturated: NDArray[np.bool_],
    saturated_out: NDArray[np.bool_],
) -> None:
    """Put an SCA's pixels into `out`, as a mean where it holds a number already. Fill (NaN) adds nothing.

    `window` is its lines from `first_line`, with `PAD` columns on each side. `reach` is the least and the
    greatest sample to use. Each `active` cell of `size` pixels has a node at each corner: line and sample,
    then their terms in height and its square. Positions are all in `PHASES` of a pixel. `spans` is each row's
    first column and its end. `heights`, `jitter` and the two masks may be empty.
    """
    width = window.shape[1]
    ramp = np.arange(size).astype(np.float32)
    lines, samples, corners = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    values, flat, flags = np.empty(size, np.float32), window.ravel(), saturated.ravel()
    lowest, highest = (
        int32(first_line + 1 << PHASE_BITS),
        int32((first_line + len(window) - 2 << PHASE_BITS) - 1),
    )
    leftmost, rightmost = int32(reach[0]), int32(reach[1])
    origin, stride = int32((first_line + 1) * width + 1 - PAD), int32(width)
    for cell_row, cell_column in zip(*np.nonzero(active)):  # noqa: B905 (numba has no strict zip)
        left = cell_column * size
        for row in range(cell_row * size, min((cell_row + 1) * size, len(out))):
            start, stop = max(spans[row, 0] - left, 0), min(spans[row, 1] - left, size)
            if start >= stop:
                continue
            down = float32(row - cell_row * size) / float32(size)
            ground = heights[row, left : left + stop] if len(heights) else values[:0]
            _positions(nodes, cell_row, cell_column, 0, down, ground, ramp, lines)
            _positions(nodes, cell_row, cell_column, 1, down, ground, ramp, samples)
            line, sample, count = lines[start:stop], samples[start:stop], stop - start
            if len(jitter):
                _add_jitter(jitter, line, sample)
            for i in range(count):
                inside = (
                    (line[i] >= lowest)
                    & (line[i] <= highest)
                    & (sample[i] >= leftmost)
                    & (sample[i] <= rightmost)
                )
                corner = int32((line[i] >> PHASE_BITS) * stride + (sample[i] >> PHASE_BITS) - origin)
                corners[i] = corner if inside else int32(-1)
            for i in range(count):
                if corners[i] < 0:
                    values[i] = np.nan
                else:
                    row_weights, column_weights = (line[i] & PHASES - 1) * 4, (sample[i] & PHASES - 1) * 4
                    values[i] = weigh_four_by_four(
                        flat, corners[i], width, weights, row_weights, column_weights
                    )
            target = out[row, left + start : left + stop]
            for i in range(count):
                old, new = target[i], values[i]
                mean = old if new != new else (old + new) * float32(0.5)
                target[i] = new if old != old else mean
            for i in range(count if len(flags) else 0):
                at = corners[i] + width + 1
                if values[i] == values[i] and (
                    flags[at] | flags[at + 1] | flags[at + width] | flags[at + width + 1]
                ):
                    saturated_out[row, left + start + i] = True


@kernel
def shift_lines(source: Values, taps: Values, out: Values) -> None:
    """Move each column along track by its own amount: `out[n] = sum(taps[k] * source[n + k])`.

    A tap of zero takes no part, so fill spreads no further than the taps that a column really has.
    """
    for line in range(len(out)):
        target = out[line]
        for i in range(len(target)):
            target[i] = 0
        for k in range(len(taps)):
            weights, values = taps[k], source[line + k]
            for i in range(len(target)):
                target[i] += weights[i] * values[i] if weights[i] != 0 else float32(0)


@kernel
def shift_samples(taps: Values, window: Values) -> None:
    """Likewise across track, in place, with the edge columns repeated."""
    half, width = len(taps) // 2, window.shape[1]
    padded = np.empty(width + 2 * half, np.float32)
    for line in range(len(window)):
        target, middle = window[line], padded[half:]
        for i in range(half):
            padded[i], middle[width + i] = target[0], target[width - 1]
        for i in range(width):
            middle[i], target[i] = target[i], 0
        for k in range(len(taps)):
            weights, values = taps[k], padded[k:]
            for i in range(width):
                target[i] += weights[i] * values[i] if weights[i] != 0 else float32(0)
