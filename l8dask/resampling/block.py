"""Resampling one block of one band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from l8dask.base.jit import brief_kernel, lean_kernel
from l8dask.base.vectors import aligned
from l8dask.geometry.instrument import Floats
from l8dask.landsat.bands import BANDS
from l8dask.resampling.alignment import UNMOVED, align
from l8dask.resampling.band_input import BandReader, Flags, Piece
from l8dask.resampling.convolve import BLANK, METHODS, PHASES, REACHED, Integers, Values, convolve
from l8dask.resampling.grid import CELL, BandGrid, Offsets
from l8dask.resampling.terrain import Heights

# Radiance, and where it comes from saturated detectors if it does anywhere.
Block = tuple[Values, Flags | None]
FLAT = np.zeros((0, 0), np.float32)
NO_FLAGS = np.zeros((0, 0), bool)


@dataclass(frozen=True)
class Window:
    """Pixels of a band's own map grid. It starts on a node of the resampling grid."""

    line: int
    sample: int
    lines: int
    samples: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.lines, self.samples

    @property
    def corners(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return self.line + np.array([0, 0, 1, 1]) * self.lines, self.sample + np.array([0, 1, 0, 1]) * self.samples


def row_spans(footprint: Floats | None, window: Window) -> Integers:
    """Each row's first column inside a convex outline of (line, sample) corners, and its end."""
    if footprint is None:
        return np.tile(np.array([0, window.samples], np.int32), (window.lines, 1))
    start, end = footprint[:, :, None], np.roll(footprint, 1, axis=0)[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        along = (window.line + np.arange(window.lines) - start[:, 0]) / (end[:, 0] - start[:, 0])
        crossing, crosses = start[:, 1] + along * (end[:, 1] - start[:, 1]), (along >= 0) & (along <= 1)
    first = np.ceil(np.where(crosses, crossing, np.inf).min(axis=0))
    stop = np.floor(np.where(crosses, crossing, -np.inf).max(axis=0)) + 1
    return np.clip(np.stack([first, stop], axis=1) - window.sample, 0, window.samples).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Sheet:
    """The pixels to make, whatever grid they are of."""

    shape: tuple[int, int]
    # (sca, row, column, term) at every `cell`th pixel.
    nodes: Values
    cell: int
    spans: Integers
    # Of each pixel, or empty for the ellipsoid; and the least and greatest of them.
    heights: Values
    extremes: tuple[float, ...]
    # Whether the heights are only of every other line and sample.
    doubled: bool = False


def resample_block(
    reader: BandReader,
    grid: BandGrid,
    footprint: Floats | None,
    window: Window,
    terrain: Heights | None,
    pieces: Sequence[Piece],
) -> Block:
    """A window of the scene's own grid."""
    per_pixel = BANDS[reader.band].lines_per_frame
    size = CELL * per_pixel
    spans = row_spans(None if footprint is None else footprint * per_pixel, window)
    if (spans[:, 0] >= spans[:, 1]).all():
        return np.full(window.shape, np.nan, np.float32), None
    rows, columns = (
        slice(start // size, (start + count - 1) // size + 2)
        for start, count in ((window.line, window.lines), (window.sample, window.samples))
    )
    under = (window.line // per_pixel, window.sample // per_pixel, [size // per_pixel + 1 for size in window.shape])
    heights = FLAT if terrain is None else terrain.under(*under)
    extremes = (0.0,) if terrain is None else terrain.extremes
    sheet = Sheet(window.shape, grid.nodes[:, rows, columns], size, spans, heights, extremes, per_pixel == 2)
    return paint(reader, grid, sheet, pieces)


def paint(reader: BandReader, grid: BandGrid, sheet: Sheet, pieces: Sequence[Piece], method: str = "cubic") -> Block:
    """Each SCA in turn. Their overlaps are averaged, but for `nearest`, which gives only values that were measured."""
    band, extremes = BANDS[reader.band], np.array(sheet.extremes, np.float64)
    out, saturated = aligned(sheet.shape, np.float32), None
    blank = np.ones(np.subtract(sheet.nodes.shape[1:3], 1), bool)
    have = reader.origin + reader.lines.start, reader.origin + reader.lines.stop
    slack = grid.shake + 2
    bounds = have[0] - slack, have[1] + slack, -slack, band.detectors + slack
    near = np.flatnonzero(np.isfinite(sheet.nodes[..., 0]).any(axis=(1, 2))).tolist()
    with reader.windows(pieces) as read:
        for sca in (sca for sca in reader.scas if sca in near):
            nodes = sheet.nodes[sca].copy()
            active = np.zeros((nodes.shape[0] - 1, nodes.shape[1] - 1), bool)
            low, high = _mark_cells(nodes, extremes, bounds, active)
            if low > high:
                continue
            start = int(max(low - slack - 1, have[0] - 16))
            stop = max(int(min(high + slack + 2, have[1] + 16)), start + 4)
            reach = 0 if grid.offsets is None else grid.offsets.reach
            source, flags = _aligned(*read(sca, start - reach, stop + reach), band.detectors, grid.offsets, sca)
            if flags is not None and saturated is None:
                saturated = np.zeros(sheet.shape, bool)
            # Within an overlap the full kernel must fit. At the swath's edge the last detector stands in.
            first = -PHASES // 2 if sca == 0 else PHASES
            last = (band.detectors - 2) * PHASES + (PHASES * 3 // 2 if sca == band.sensor.scas - 1 else 0)
            convolve(
                source.ravel(),
                source.shape[1],
                start,
                (first, last),
                nodes,
                active * np.uint8(REACHED) | (active & blank) * np.uint8(BLANK),
                sheet.cell.bit_length() - 1,
                (*end_to_end(sheet.heights), sheet.doubled),
                grid.jitter_of(sca),
                sheet.spans,
                METHODS[method],
                out,
                (NO_FLAGS if flags is None else flags).ravel(),
                NO_FLAGS if flags is None else saturated,
            )
            blank &= ~active
    _fill_cells(out, blank, sheet.cell)
    return out, saturated


@lean_kernel
def _fill_cells(out: Values, cells: Flags, size: int) -> None:
    for row in range(len(out)):
        for column, chosen in enumerate(cells[row // size]):
            part = out[row, column * size : (column + 1) * size]
            for i in range(len(part) * chosen):
                part[i] = np.nan


@brief_kernel
def _mark_cells(
    nodes: Values, heights: Floats, bounds: tuple[float, float, float, float], active: Flags
) -> tuple[float, float]:
    """Mark the cells that reach within the lines, then samples, of `bounds`. Gives their least and greatest line."""
    least, greatest = np.inf, -np.inf
    for row in range(active.shape[0]):
        for column in range(active.shape[1]):
            if np.isnan(nodes[row, column, 0]):
                continue
            top, bottom, left, right, known = np.inf, -np.inf, np.inf, -np.inf, True
            for corner in range(4):
                terms = nodes[row + corner // 2, column + corner % 2]
                for height in heights:
                    line = sample = 0.0
                    for term in range(len(terms) - 2, -1, -2):
                        line, sample = line * height + terms[term], sample * height + terms[term + 1]
                    line, sample, known = line / PHASES, sample / PHASES, known and not np.isnan(line + sample)
                    top, bottom, left, right = min(top, line), max(bottom, line), min(left, sample), max(right, sample)
            if known and bottom > bounds[0] and top < bounds[1] and right > bounds[2] and left < bounds[3]:
                active[row, column] = True
                least, greatest = min(least, top), max(greatest, bottom)
    return least, greatest


def _aligned(
    source: Values, flags: Flags | None, detectors: int, offsets: Offsets | None, sca: int
) -> tuple[Values, Flags | None]:
    """The window as ideal detectors would have seen it, less the offsets' reach at either end."""
    along, across = (None, None) if offsets is None else (offsets.along, offsets.across)
    align(source, detectors, *(UNMOVED if taps is None else taps[sca] for taps in (along, across)))
    if offsets is None:
        return source, flags
    count = len(source) - 2 * offsets.reach
    if flags is not None and offsets.reach:
        lines, columns = np.nonzero(flags)
        lines -= offsets.reach + offsets.whole_lines[sca][columns]
        flags, kept = np.zeros((count, source.shape[1]), bool), (lines >= 0) & (lines < count)
        flags[lines[kept], columns[kept]] = True
    return source[:count], flags


def end_to_end(rows: Values) -> tuple[Values, int]:
    """A window of an array as flat memory, uncopied, and the step between its rows."""
    step = rows.strides[0] // rows.itemsize
    return as_strided(
        rows, (rows.size and (len(rows) - 1) * step + rows.shape[1],), (rows.itemsize,), writeable=False
    ), step
