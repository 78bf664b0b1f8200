"""Rasters and mosaics of them, sampled on a map grid: DEMs, geoids and reference images."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from affine import Affine
from dask.tokenize import tokenize
from numba import float32
from pyproj import CRS, Transformer

from l8dask.base.jit import kernel
from l8dask.base.vectors import LANES, cast, gather, load, store_some, where
from l8dask.errors import L8Error
from l8dask.geometry.instrument import Floats
from l8dask.geometry.mapgrid import MapGrid
from l8dask.resampling.convolve import Values
from l8dask.resampling.raster_bands import RasterBand, band_of

# Pixels between the points that are projected exactly.
_STEP = 32
_MAX_WINDOW_PIXELS = 1 << 28
# A mean is of at most this many values each way, so that a very fine raster costs little more than a fitting one.
_MOST_AVERAGED = 4
# For each lattice, how many of its rows and of its columns fit in a pixel of the grid.
Thinning = tuple[tuple[int, int], ...]
# From a band's stored values to what is sampled, with NaN for voids. It may work in place.
Decode = Callable[[RasterBand, Values], Values]


def scaled(band: RasterBand, values: Values) -> Values:
    return values if (band.scale, band.offset) == (1, 0) else values * np.float32(band.scale) + np.float32(band.offset)


@dataclass(frozen=True, eq=False)
class Raster:
    """One band, or tiles. Where tiles overlap, the first that has a value gives it."""

    name: str
    lattices: tuple[_Lattice, ...]
    decode: Decode = scaled
    # What the report should say of it.
    notes: tuple[str, ...] = ()

    @classmethod
    def open(cls, where: Any) -> Raster:
        band = band_of(where)
        return cls.of(band.name, [band])

    @classmethod
    def of(cls, name: str, bands: Sequence[RasterBand], decode: Decode = scaled, notes: Sequence[str] = ()) -> Raster:
        groups: list[list[RasterBand]] = []
        for band in bands:
            alike = next((group for group in groups if _corner_in(group[0], band) is not None), None)
            groups.append([band]) if alike is None else alike.append(band)
        return cls(name, tuple(map(_Lattice.of, groups)), decode, tuple(notes))

    @cached_property
    def mark(self) -> str:
        return tokenize([band.mark for lattice in self.lattices for band, _ in lattice.tiles], self.decode.__name__)

    def covers(self, grid: MapGrid, line: Any, sample: Any) -> np.ndarray:
        return np.logical_or.reduce([lattice.covers(grid, line, sample) for lattice in self.lattices])

    def thinning(self, grid: MapGrid) -> Thinning:
        return tuple(lattice.thinning(grid) for lattice in self.lattices)

    def sample(self, grid: MapGrid, thinning: Thinning, average: bool = True, step: int = _STEP) -> Values:
        """Bilinear, with NaN where it has nothing. Only the window under the grid is read."""
        out = None
        # Between tiles of different pixel sizes lies a seam that neither can interpolate, until each is widened.
        for widened in (False, True)[: len(self.lattices)]:
            for lattice, factors in zip(self.lattices, thinning, strict=True):
                if out is None or np.isnan(out).any():
                    values = lattice.sample(grid, factors, average, step, self.decode, widened)
                    out = values if out is None else np.where(np.isnan(out), values, out)
        assert out is not None
        return out


@dataclass(frozen=True, eq=False)
class _Lattice:
    """Tiles whose pixels line up, so that they can be interpolated as one raster."""

    # Each with the row and column of its first pixel.
    tiles: tuple[tuple[RasterBand, tuple[int, int]], ...]
    crs: str
    # The affine terms from its coordinates to column and row.
    to_pixel: tuple[float, ...]
    shape: tuple[int, int]
    # The columns in 360°, where its coordinates are longitude and latitude.
    turn: float | None

    @classmethod
    def of(cls, bands: Sequence[RasterBand]) -> _Lattice:
        first, corners = bands[0], np.array([_corner_in(bands[0], band) for band in bands])
        top, left = corners.min(axis=0).tolist()
        corners -= (top, left)
        height, width = (corners + [band.shape for band in bands]).max(axis=0).tolist()
        transform = first.transform * Affine.translation(left, top)
        turn = 360 / transform.a if _is_geographic(first.crs) and transform.is_rectilinear else None
        tiles = tuple(zip(bands, map(tuple, corners.tolist()), strict=True))
        return cls(tiles, first.crs, tuple(~transform)[:6], (height, width), turn)

    def locate(self, grid: MapGrid, line: Any, sample: Any) -> tuple[Floats, Floats]:
        """The rows and columns, by pixel centres from 0, of some of a map grid's pixels."""
        x, y = _transformer(grid.epsg, self.crs).transform(*np.broadcast_arrays(*grid.to_map(line, sample)))
        x, y = (np.where(np.isfinite(values), values, np.nan) for values in (x, y))
        a, b, c, d, e, f = self.to_pixel
        column = a * x + b * y + c - 0.5
        if self.turn:
            # Keep the columns together across the seam, and near the raster.
            anchor = _nearest_turn(column.flat[0], self.shape[1] / 2, self.turn)
            column = _nearest_turn(column, anchor, self.turn)
        return d * x + e * y + f - 0.5, column

    def covers(self, grid: MapGrid, line: Any, sample: Any) -> np.ndarray:
        row, column = (at + 0.5 for at in self.locate(grid, line, sample))
        column = column % abs(self.turn) if self.turn else column
        covered = np.zeros(row.shape, bool)
        for band, (top, left) in self.tiles:
            covered |= (row >= top) & (row <= top + band.shape[0]) & (column >= left) & (column <= left + band.shape[1])
        return covered

    def thinning(self, grid: MapGrid) -> tuple[int, int]:
        middle = np.array([[0, 1, 0], [0, 0, 1]]) + np.array(grid.shape)[:, None] // 2
        rows, columns = (int(np.nan_to_num(np.hypot(*(at[1:] - at[0]))) + 0.3) for at in self.locate(grid, *middle))
        return max(rows, 1), max(columns, 1)

    def sample(
        self, grid: MapGrid, thinning: tuple[int, int], average: bool, step: int, decode: Decode, widened: bool
    ) -> Values:
        counts = [min(factor, _MOST_AVERAGED) if average else 1 for factor in thinning]
        strides = [round(factor / count) for factor, count in zip(thinning, counts, strict=True)]
        lines, samples = (step * np.arange(-(-size // step) + 1) for size in grid.shape)
        places = [
            (at + 0.5) / (count * stride) - 0.5
            for at, count, stride in zip(self.locate(grid, lines[:, None], samples), counts, strides, strict=True)
        ]
        if np.isnan(places[0] + places[1]).all():
            return np.full(grid.shape, np.nan, np.float32)
        first = [int(np.floor(np.nanmin(at))) - 1 for at in places]
        size = [int(np.nanmax(at)) + 3 - start for at, start in zip(places, first, strict=True)]
        if size[0] * size[1] * counts[0] * counts[1] > _MAX_WINDOW_PIXELS:
            raise L8Error(
                self.tiles[0][0].name, "is too distorted in the scene's projection to be sampled; reproject it"
            )
        spans = [range(a * count, (a + n) * count) for a, n, count in zip(first, size, counts, strict=True)]
        values, out = _block_means(self._read(spans, strides, decode), counts), np.empty(grid.shape, np.float32)
        _bilinear(_widened(values) if widened else values, places[0] - first[0], places[1] - first[1], step, out)
        return out

    def _read(self, spans: Sequence[range], strides: Sequence[int], decode: Decode) -> Values:
        """A window of the lattice, of which every `strides`th row and column is counted."""
        values = np.full([len(span) for span in spans], np.nan, np.float32)
        turn = round(abs(self.turn or 0))
        for band, (top, left) in reversed(self.tiles):
            for shift in (-turn, turn, 0) if turn else (0,):
                cuts = list(map(_overlap, spans, strides, (top, left + shift), band.shape))
                if not all(whole for _, whole, _ in cuts):
                    continue
                (rows, tall, row_span), (columns, wide, column_span) = cuts
                piece = decode(band, band.read(row_span, column_span, (len(tall), len(wide))))
                if (rows, columns) != (tall, wide):
                    edges = [(whole.start - own.start, own.stop - whole.stop) for own, whole, _ in cuts]
                    piece = np.pad(piece, edges, "edge")
                target = values[rows.start - spans[0].start :, columns.start - spans[1].start :]
                np.copyto(target[: len(rows), : len(columns)], piece, where=len(self.tiles) == 1 or ~np.isnan(piece))
        return values


def _overlap(span: range, stride: int, start: int, size: int) -> tuple[range, range, tuple[int, int]]:
    """Of a span of cells: those centred in a tile, those wholly in it, and the tile's own pixels under the latter."""
    half = stride // 2
    centred = range(max(span.start, -(-(start - half) // stride)), min(span.stop, -(-(start + size - half) // stride)))
    whole = range(max(span.start, -(-start // stride)), min(span.stop, (start + size) // stride))
    return centred, whole, (whole.start * stride - start, whole.stop * stride - start)


def _corner_in(first: RasterBand, band: RasterBand) -> tuple[int, int] | None:
    """The row and column of a tile's first pixel among another's, if their pixels line up."""
    to_first = ~first.transform * band.transform
    column, row = np.rint(to_first * (0, 0))
    far = np.subtract(to_first * band.shape[::-1], band.shape[::-1])
    aligned = np.allclose([to_first * (0, 0), far], (column, row), rtol=0, atol=0.01)
    return (int(row), int(column)) if aligned and band.crs == first.crs else None


def _block_means(values: Values, counts: Sequence[int]) -> Values:
    """Voids are left out of each mean."""
    if max(counts) == 1:
        return values
    known = ~np.isnan(values)
    values[~known] = 0
    cells = [np.s_[i :: counts[0], j :: counts[1]] for i, j in np.ndindex(*counts)]
    with np.errstate(invalid="ignore"):
        return np.divide(
            sum(values[at] for at in cells), sum(known[at].view(np.uint8) for at in cells), dtype=np.float32
        )


def _widened(values: Values) -> Values:
    """With each void that touches a value given that value."""
    for view in (values, values.T):
        view[1:] = np.where(np.isnan(view[1:]), view[:-1], view[1:])
        view[:-1] = np.where(np.isnan(view[:-1]), view[1:], view[:-1])
    return values


@lru_cache(maxsize=16)
def _is_geographic(crs: str) -> bool:
    return CRS(crs).is_geographic


@lru_cache(maxsize=16)
def _transformer(epsg: int, crs: str) -> Any:
    return Transformer.from_crs(epsg, CRS(crs).to_2d(), always_xy=True)


def _nearest_turn(column: Any, near: Any, turn: float) -> Any:
    return column - turn * np.rint((column - near) / turn)


@kernel
def _bilinear(values: Values, rows: Floats, columns: Floats, step: int, out: Values) -> None:
    """`rows` and `columns` are places in `values` at every `step`th pixel of `out`."""
    # For each pixel of a line: the flat index of the value above and left of it, and its 1024ths down and across.
    room, width = rows.shape[1] * step + LANES, values.shape[1]
    corners, fractions = np.zeros(room, np.int32), np.zeros(room, np.int32)
    for line in range(len(out)):
        node, down = line // step, line % step / step
        for cell in range(rows.shape[1] - 1):
            row = rows[node, cell] + down * (rows[node + 1, cell] - rows[node, cell])
            column = columns[node, cell] + down * (columns[node + 1, cell] - columns[node, cell])
            row_step = (rows[node, cell + 1] + down * (rows[node + 1, cell + 1] - rows[node, cell + 1]) - row) / step
            column_step = (
                columns[node, cell + 1] + down * (columns[node + 1, cell + 1] - columns[node, cell + 1]) - column
            ) / step
            known = np.isfinite(row_step + column_step)
            if not known:
                row = column = row_step = column_step = 0.0
            places, shares = corners[cell * step :], fractions[cell * step :]
            for i in range(step):
                # Rounded, so that the same point gives the same value in any window.
                y, x = (
                    np.int64((row + i * row_step) * 1024 + 0.5001),
                    np.int64((column + i * column_step) * 1024 + 0.5001),
                )
                places[i], shares[i] = (y >> 10) * width + (x >> 10), (y & 1023) << 10 | x & 1023 if known else -1
        for i in range(0, out.shape[1], LANES):
            corner, parts = load(corners, i), load(fractions, i)
            v, u = max(parts, 0) >> 10, max(parts, 0) & 1023
            below, right = corner + min(v, 1) * width, min(u, 1)
            down_by, across = cast(v, float32) * (1 / 1024), cast(u, float32) * (1 / 1024)
            upper, lower = gather(values, corner), gather(values, below)
            upper += across * (gather(values, corner + right) - upper)
            lower += across * (gather(values, below + right) - lower)
            mixed = where(parts >= 0, upper + down_by * (lower - upper), np.nan)
            store_some(out, line * out.shape[1] + i, mixed, out.shape[1] - i)
