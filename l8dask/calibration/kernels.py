"""Counts to radiance, a line of one SCA at a time."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import float32
from numpy.typing import NDArray

from l8dask.base.intrinsics import prefetch
from l8dask.base.jit import inline, kernel
from l8dask.base.vectors import LANES, cast, filled, load_to_end, store_some, where

Values = NDArray[np.float32]
# Floats where a user has masked or destriped them. Only then is the kernel compiled a second time.
Counts = NDArray[np.uint16] | NDArray[np.float32]
Indices = NDArray[np.int64]
# Band 8's odd and even detectors come in separate packets, so either half of a line can be lost alone.
_PAN_WIDTH = 988
_GROUP = 8


@inline
def _any_count(line: Counts, parity: int) -> bool:
    for i in range(parity, len(line), 2):  # noqa: SIM110 (numba has no generators here)
        if abs(float32(line[i])) > 0:
            return True
    return False


@inline
def _look_up(table: Values, entries: Indices, x: Values) -> None:
    """`entries` holds where each detector's search ended last, which is nearly always close."""
    for i in range(len(x)):
        k, v = entries[i], x[i]
        while k > 0 and v < table[i, k, 0]:
            k -= 1
        while k < table.shape[1] - 2 and v >= table[i, k + 1, 0]:
            k += 1
        entries[i] = k
        x[i] = v + table[i, k, 1] + (v - table[i, k, 0]) * table[i, k, 2]


@inline
def _terms(table: Values, row: int, at: int) -> Any:
    """Three rows of a table, at some detectors."""
    start, width = row * table.shape[1] + at, table.shape[1]
    return load_to_end(table, start), load_to_end(table, start + width), load_to_end(table, start + 2 * width)


@inline
def _linearise(
    counts: Counts,
    out: Values,
    strides: tuple[int, int],
    factor: float,
    bias: Values,
    vrp_means: Values,
    first_turn: int,
    quadratic: Values,
    gains: Values,
) -> None:
    """The bias, the quadratics and the gains. Their terms stay in registers for several lines of one turn."""
    (turns, _, width), lines = bias.shape, len(vrp_means)
    for top in range(0, lines, _GROUP * turns):
        for first in range(top, top + turns):
            for at in range(0, width, LANES):
                row = 2 * ((first_turn + first) % turns) * width + at
                constant, slope = load_to_end(bias, row), load_to_end(bias, row + width)
                gain = load_to_end(gains, at) if len(gains) else filled(float32(1))
                cuts = low = mid = high = (gain, gain, gain)
                if len(quadratic):
                    cuts, low = _terms(quadratic, 0, at), _terms(quadratic, 2, at)
                    mid, high = _terms(quadratic, 5, at), _terms(quadratic, 8, at)
                for line in range(first, min(top + _GROUP * turns, lines), turns):
                    prefetch(counts, (line + _GROUP * turns) * strides[0] + at)
                    prefetch(out, (line + _GROUP * turns) * strides[1] + at)
                    v = cast(load_to_end(counts, line * strides[0] + at), float32) * factor
                    v -= constant + slope * vrp_means[line]
                    if len(quadratic):
                        upper = where(
                            v < cuts[1], mid[0] + v * (mid[1] + v * mid[2]), high[0] + v * (high[1] + v * high[2])
                        )
                        v = where(v < cuts[0], low[0] + v * (low[1] + v * low[2]), upper)
                    store_some(out, line * strides[1] + at, v * gain, width - at)


@kernel
def to_radiance(
    counts: Counts,
    out: Values,
    strides: tuple[int, int],
    scale: float,
    bias: Values,
    vrp_means: Values,
    first_turn: int,
    quadratic: Values,
    lookup: Values,
    level: Values,
    second_lookup: Values,
    per_count: Values,
    dead: Indices,
) -> None:
    """`counts` and `out` are flat, with `strides` between lines. Tables that do not apply are empty.

    `bias` is (line's turn, constant then factor of the VRP mean, detector). `dead` has a row of detector,
    left neighbour and right neighbour. A line of zeros is fill.
    """
    width, factor = len(per_count), float32(scale)
    entries = np.zeros((2, width), np.int64)
    # The gains come last, so they can go with the first steps only where no others lie between.
    gains = per_count[: 0 if len(lookup) or len(level) or len(second_lookup) else width]
    _linearise(counts, out, strides, factor, bias, vrp_means, first_turn, quadratic, gains)
    for line in range(len(vrp_means)):
        source, x = counts[line * strides[0] :][:width], out[line * strides[1] :][:width]
        if len(lookup):
            _look_up(lookup, entries[0], x)
        for i in range(len(level)):
            x[i] -= level[i]
        if len(second_lookup):
            _look_up(second_lookup, entries[1], x)
        for i in range(width - len(gains)):
            x[i] *= per_count[i]
        seen = _any_count(source, 0), _any_count(source, 1)
        for parity in range(2):
            if not seen[parity] and (width == _PAN_WIDTH or not seen[1 - parity]):
                for i in range(parity, width, 2):
                    x[i] = np.nan
        for k in range(len(dead)):
            i, left, right = dead[k]
            x[i] = x[left] + (x[right] - x[left]) * float32(i - left) / float32(max(right - left, 1))
