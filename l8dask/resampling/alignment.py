"""Windows of an SCA's lines, and taking each detector's own offsets out of one."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import float32

from l8dask.base.intrinsics import prefetch
from l8dask.base.jit import inline, kernel
from l8dask.base.vectors import LANES, aligned, bits_of, filled, load, store, where
from l8dask.resampling.convolve import PAD, Values

UNMOVED = np.zeros((0, 0), np.float32)
# Lines that are aligned together, so that each tap is loaded once for all of them.
_GROUP = 4


def window_width(detectors: int) -> int:
    """An odd number of whole vectors, so that a column's lines do not crowd one part of the processor's cache."""
    return (-(-(detectors + 2 * PAD) // LANES) | 1) * LANES


def new_window(lines: int, detectors: int) -> Values:
    """The detectors are to go from the column `PAD`."""
    return aligned((lines, window_width(detectors)), np.float32)


@kernel
def align(window: Values, detectors: int, along: Values, across: Values) -> None:
    """Move each column by its own amounts, in place: `window[n] = sum(along[k] * window[n + k])`, then across track.

    The edge detectors are first repeated into the columns beside them. The last lines, which only lend their values,
    stay as they are. A tap of zero takes no part, so fill spreads no further than the taps that a column really has.
    Either set of taps may be `UNMOVED`.
    """
    (lines, width), lent = window.shape, max(len(along) - 1, 0)
    margin, padded, used = -(-len(across) // 2 // LANES) * LANES, 0, detectors + 2 * PAD
    stride = width + 2 * margin
    moved = np.empty((_GROUP, stride), np.float32)
    for top in range(0, lines - lent, _GROUP):
        last = min(top + _GROUP, lines - lent) - 1
        for line in range(padded, last + lent + 1):
            _repeat_edges(window[line], PAD, PAD + detectors, 0, used)
        padded = last + lent + 1
        if len(along) or len(across):
            starts = (top * width, min(top + 1, last) * width, min(top + 2, last) * width, last * width)
            _filter(window, starts, width, along, moved, margin, used)
            first = margin - len(across) // 2
            for line in range(_GROUP):
                _repeat_edges(moved[line], margin, margin + used, first, margin + used + len(across) // 2)
            starts = (first, first + stride, first + 2 * stride, first + 3 * stride)
            _filter(moved, starts, 1, across, window[top : last + 1], 0, used)


@inline
def _repeat_edges(line: Values, start: int, stop: int, low: int, high: int) -> None:
    for i in range(np.uint64(low), np.uint64(start)):
        line[i] = line[np.uint64(start)]
    for i in range(np.uint64(stop), np.uint64(high)):
        line[i] = line[np.uint64(stop - 1)]


@inline
def _filter(source: Values, starts: Any, step: int, taps: Values, out: Values, first: int, columns: int) -> None:
    """Four lines of `source`, whose taps lie `step` apart, into as many as `out` has."""
    width = taps.shape[1]
    for i in range(0, columns, LANES):
        at, tap = i, i
        a = b = c = d = filled(float32(0))
        if not len(taps):
            a, b, c, d = (
                load(source, starts[0] + i),
                load(source, starts[1] + i),
                load(source, starts[2] + i),
                load(source, starts[3] + i),
            )
        # LLVM would unroll a loop that it could count, and then run out of registers.
        while tap != i + taps.size:
            weight = load(taps, tap)
            used = weight != 0
            if bits_of(used):
                a = where(used, a + weight * load(source, starts[0] + at), a)
                b = where(used, b + weight * load(source, starts[1] + at), b)
                c = where(used, c + weight * load(source, starts[2] + at), c)
                d = where(used, d + weight * load(source, starts[3] + at), d)
            at, tap = at + step, tap + width
        for line, sums in enumerate((a, b, c, d)):
            prefetch(source, starts[line] + (len(taps) + _GROUP) * step + i)
            if line < len(out):
                store(out, first + line * out.shape[1] + i, sums)
