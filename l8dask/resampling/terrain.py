"""The height of the ground under each pixel, and the ground that other ground hides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.tokenize import tokenize
from numpy.typing import NDArray

from l8dask.base import lazy
from l8dask.base.jit import lean_kernel
from l8dask.errors import L8Error, SceneRefused
from l8dask.geometry.instrument import Floats
from l8dask.geometry.mapgrid import MapGrid
from l8dask.resampling.convolve import Values
from l8dask.resampling.dem import open_dem
from l8dask.resampling.dem_tiles import Tile, tiles_at
from l8dask.resampling.map_raster import Raster, Thinning
from l8dask.resampling.sea import LOWEST_LAND, water_levels

# Pixels around a block's own heights: as far as a cliff can hide ground from 22° off nadir.
HALO = 64
# Pixels between the heights of the survey, which stand in where the DEM has none.
SURVEY_STEP = 16
_SURVEY_STRIP = 64
# The frame still moves a little once the ground's mean height is known.
_SURVEY_MARGIN = 4 * HALO
_FEATHER, _RELAXATIONS = 8, 12


@dataclass(frozen=True, eq=False)
class Heights:
    """Metres above the ellipsoid. `line` and `sample` are those of the first value, halo included."""

    values: Values
    line: int
    sample: int

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def under(self, line: int, sample: int, shape: Sequence[int]) -> Values:
        return self.values[line - self.line :, sample - self.sample :][: shape[0], : shape[1]]


@dataclass(frozen=True, eq=False)
class Terrain:
    dem: Raster
    geoid: Raster | None
    grid: MapGrid
    thinning: Thinning
    # At every `SURVEY_STEP`th pixel, from `origin`: the DEM with its voids filled, and the geoid.
    origin: tuple[int, int]
    survey: Values
    undulation: Values | None
    # On the same cells: whether the DEM has a height, and the surface of the water over any sea floor.
    known: NDArray[np.bool_]
    water: Values | None
    # Over the scene: the lowest, mean and highest ground, and the share that the DEM leaves out.
    levels: tuple[float, float, float]
    missing: float

    @property
    def token(self) -> str:
        return tokenize(self.dem.mark, self.geoid and self.geoid.mark, self.survey)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.notes_for(self.missing, "scene")

    def notes_for(self, missing: float, ground: str) -> tuple[str, ...]:
        share = f"{missing:.0%}" if missing >= 0.01 else f"{missing:.2%}"
        gap = f"{self.dem.name}: has no height for {share} of the {ground}; the heights around stand in there"
        return self.dem.notes + (gap,) * (missing > 0)

    def missing_at(self, pixels: np.ndarray) -> float:
        """The share of these (line, sample) that the DEM has no height for."""
        cells = np.clip(np.rint((pixels - self.origin) / SURVEY_STEP).astype(int), 0, np.subtract(self.known.shape, 1))
        return 1 - float(self.known[tuple(cells.T)].mean())

    def on(self, grid: MapGrid) -> Terrain:
        """For a grid that is shifted from this one by whole pixels."""
        line, sample = grid.to_pixel(*self.grid.to_map(*self.origin))
        return replace(self, grid=grid, origin=(round(float(line)), round(float(sample))))

    def heights(self, line: int, sample: int, lines: int, samples: int) -> Heights:
        """Of a window of the grid, with its halo."""
        line, sample, shape = line - HALO, sample - HALO, (lines + 2 * HALO, samples + 2 * HALO)
        values = self.dem.sample(self.grid.window(line, sample, *shape), self.thinning)
        place = (line - self.origin[0], sample - self.origin[1], shape)
        if self.water is not None:
            cells = [
                np.clip((at + np.arange(size)) // SURVEY_STEP, 0, most - 1)
                for at, size, most in zip(place[:2], shape, self.water.shape, strict=True)
            ]
            surface = self.water[np.ix_(*cells)]
            values = np.where(surface > LOWEST_LAND, np.maximum(values, surface), values)
        known = values >= LOWEST_LAND
        if not known.all():
            values = _feathered(values, known, _enlarge(self.survey, SURVEY_STEP, *place))
        if self.undulation is not None:
            values += _enlarge(self.undulation, SURVEY_STEP, *place)
        return Heights(values, line, sample)


def survey_terrain(dem: Any, geoid: Any, grid: MapGrid, inside: np.ndarray) -> Terrain:
    """Take a coarse look at the DEM. `inside` is the line and sample of pixels spread evenly over the scene."""
    origin = (-_SURVEY_MARGIN, -_SURVEY_MARGIN)
    shape = [(size + 2 * _SURVEY_MARGIN) // SURVEY_STEP + 2 for size in grid.shape]
    coarse = replace(grid.window(*origin, *shape), pixel=grid.pixel * SURVEY_STEP)
    raster = open_dem(dem, tiles_near(grid, inside))
    cells = tuple(((inside - origin) // SURVEY_STEP).astype(int).T)
    if not raster.covers(grid, *inside.T).any():
        raise SceneRefused(raster.name, "does not reach the scene")
    # A quarter of the step, so that a small DEM is not thinned away and its edge is found.
    thinning = raster.thinning(replace(coarse, pixel=coarse.pixel / 4))
    windows = [
        coarse.window(top, 0, min(_SURVEY_STRIP, shape[0] - top), shape[1]) for top in range(0, shape[0], _SURVEY_STRIP)
    ]
    strips = [
        lazy.task(f"survey-{tokenize(raster.mark, repr(window))}", Raster.sample, raster, window, thinning, False, 4)
        for window in windows
    ]
    values = np.concatenate(lazy.compute_now(strips))
    water = water_levels(values, lambda *cell: coarse.to_lonlat(*coarse.to_map(*cell)))
    values = values if water is None else np.maximum(values, water)
    known = ~np.isnan(values)
    if not known[cells].any():
        raise SceneRefused(raster.name, "has no heights in metres anywhere in the scene")
    survey, model, undulation = _filled(values, known), None, None
    if geoid is not None:
        model = Raster.open(geoid)
        undulation = model.sample(coarse, model.thinning(coarse), step=4)
        if not (np.abs(undulation[cells]) < 150).all():
            raise L8Error(model.name, "is not a geoid grid that covers the scene")
        undulation = _filled(undulation, np.isfinite(undulation))
    missing = 1 - float(known[cells].mean())
    ground = (survey if undulation is None else survey + undulation)[cells]
    levels = float(ground.min()), float(ground.mean()), float(ground.max())
    return Terrain(
        raster, model, grid, raster.thinning(grid), origin, survey, undulation, known, water, levels, missing
    )


def tiles_near(grid: MapGrid, inside: np.ndarray) -> list[Tile]:
    """The degree cells under these (line, sample), with the ground around that parallax and occlusion reach."""
    # As complex numbers, which sort far faster than pairs.
    some = np.unique(inside // HALO @ [1, 1j])
    near = np.unique(some[:, None] + [complex(down, across) for down in (-2, 0, 2) for across in (-2, 0, 2)])
    return tiles_at(*grid.to_lonlat(*grid.to_map(near.real * HALO + HALO // 2, near.imag * HALO + HALO // 2)))


def occluded(heights: Heights, lean: Floats, shape: tuple[int, int]) -> NDArray[np.bool_] | None:
    """The block's pixels that terrain hides from the sensor, or None for none.

    `lean` is (row, column, line then sample) at the block's corners: how many pixels the line of sight moves
    towards the sensor for each metre that it climbs.
    """
    hidden = np.zeros(heights.values.shape, bool)
    if not _cast_shadows(heights.values, lean, np.float32(0.7 / max(np.abs(lean).max(), 1e-9)), hidden):
        return None
    return hidden[HALO : HALO + shape[0], HALO : HALO + shape[1]]


def _filled(values: Values, known: NDArray[np.bool_]) -> Values:
    """Holes filled smoothly from ever coarser means of what is known."""
    if known.all():
        return values
    pad = [(0, size % 2) for size in values.shape]
    total, count = (
        np.pad(a, pad).reshape(-(-len(a) // 2), 2, -1, 2).sum(axis=(1, 3)) for a in (np.where(known, values, 0), known)
    )
    coarser = _filled((total / np.maximum(count, 1)).astype(np.float32), count > 0)
    filled = np.where(known, values, _enlarge(coarser, 2, 0, 0, values.shape))
    for _ in range(_RELAXATIONS):
        around = np.pad(filled, 1, "edge")
        filled = np.where(
            known, values, (around[:-2, 1:-1] + around[2:, 1:-1] + around[1:-1, :-2] + around[1:-1, 2:]) / 4
        )
    return filled


def _feathered(values: Values, known: NDArray[np.bool_], fallback: Values) -> Values:
    if not known.any():
        return fallback
    from scipy.ndimage import distance_transform_cdt

    weight = np.minimum(distance_transform_cdt(known), _FEATHER).astype(np.float32) / _FEATHER
    return np.where(weight == 1, values, fallback + weight * np.where(known, values - fallback, 0))


def _enlarge(values: Values, factor: int, line: int, sample: int, shape: tuple[int, int]) -> Values:
    """A window of `values` interpolated to `factor` times its density."""
    out, (cells, steps) = np.empty(shape, np.float32), np.divmod(sample + np.arange(shape[1]), factor)
    columns, mixed = np.minimum(cells, values.shape[1] - 1).astype(np.uint32), np.empty(values.shape[1] + 1, np.float32)
    _interpolate(values, factor, line, columns, (steps / factor).astype(np.float32), mixed, out)
    return out


@lean_kernel
def _interpolate(
    values: Values, factor: int, line: int, columns: NDArray[np.uint32], across: Values, mixed: Values, out: Values
) -> None:
    for row in range(len(out)):
        top, down = (line + row) // factor, np.float32((line + row) % factor / factor)
        upper, lower, target = (values[min(top, len(values) - 1)], values[min(top + 1, len(values) - 1)], out[row])
        for i in range(len(upper)):
            mixed[i] = upper[i] + down * (lower[i] - upper[i])
        mixed[-1] = mixed[-2]
        for i in range(len(target)):
            left = mixed[columns[i]]
            target[i] = left + across[i] * (mixed[columns[i] + np.uint32(1)] - left)


@lean_kernel
def _cast_shadows(heights: Values, lean: Floats, gentle: float, hidden: NDArray[np.bool_]) -> bool:
    """From each point that tops a slope steeper than the line of sight, follow that line down to the ground."""
    lines, samples = heights.shape
    found = False
    for row in range(1, lines - 1):
        above, here, below, steepest = heights[row - 1, 1:-1], heights[row], heights[row + 1, 1:-1], 0
        west, middle, east = here[:-2], here[1:-1], here[2:]
        for i in range(samples - 2):
            steepest += middle[i] - min(min(above[i], below[i]), min(west[i], east[i])) > gentle / 2
        for column in range(1, samples - 1 if steepest else 0):
            v, u = (row - HALO) / (lines - 2 * HALO), (column - HALO) / (samples - 2 * HALO)
            a, b, c, d = (1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u
            down = a * lean[0, 0, 0] + b * lean[0, 1, 0] + c * lean[1, 0, 0] + d * lean[1, 1, 0]
            across = a * lean[0, 0, 1] + b * lean[0, 1, 1] + c * lean[1, 0, 1] + d * lean[1, 1, 1]
            drop = 1 / max(abs(down), abs(across), 1e-9)
            for step in range(1, HALO):
                y, x = round(row - step * drop * down), round(column - step * drop * across)
                if not (0 <= y < lines and 0 <= x < samples) or heights[y, x] >= here[column] - step * drop:
                    break
                hidden[y, x] = found = True
    return found
