"""The grid that a user names: by a box, a CRS and a pixel size, or by another raster."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from l8dask.errors import L8Error, SceneRefused
from l8dask.geometry import earth
from l8dask.geometry.box import Box, all_over, round_the_edge
from l8dask.geometry.instrument import Floats
from l8dask.geometry.mapgrid import transformer_to
from l8dask.geometry.pixel_grid import Crs, PixelGrid, crs_object
from l8dask.resampling.convolve import METHODS
from l8dask.scene.coordinates import DIMS, PAN_DIMS, axis_coords, crs_coord
from l8dask.storage.gdal import open_raster, raster_source

STANDARD_PIXEL = 30.0
# About 28 m of latitude, and a whole number of them make a degree.
_DEGREE_PIXEL = 0.00025
# A box that would have more is cut to the ground that was seen.
_MOST_BOX_PIXELS = 1 << 34
_MOST_SIDE = 1 << 24
_AXES = (("y", "x"), PAN_DIMS, ("latitude", "longitude"), ("lat", "lon"))


@dataclass(frozen=True, eq=False)
class GridRequest:
    """The options of `resample` that name a grid, checked."""

    box: Box | None = None
    crs: Crs | None = None
    # Height and width.
    pixel: tuple[float, float] | None = None
    like: PixelGrid | None = None
    method: str = "cubic"
    # The very numbers of `like`'s y and x, where it has them, so that xarray aligns the result with it.
    axes: tuple[Floats, ...] = ()

    @classmethod
    def of(cls, bbox: Any, crs: Any, resolution: Any, like: Any, resampling: Any) -> GridRequest:
        method = str(getattr(resampling, "name", resampling)).strip().lower()
        if method not in METHODS:
            raise L8Error("resampling", f"must be {', '.join(METHODS)}; not {resampling!r}")
        if like is not None and (crs is not None or resolution is not None):
            raise L8Error("like", "gives the CRS and the pixel size, so it cannot go with crs or resolution")
        return cls(
            None if bbox is None else Box.of(bbox),
            None if crs is None else _crs_of(crs, "crs"),
            None if resolution is None else _pixel_of(resolution),
            None if like is None else _grid_like(like),
            method,
            _axes_of(like),
        )

    @property
    def names_a_grid(self) -> bool:
        return any(each is not None for each in (self.box, self.crs, self.pixel, self.like))

    @property
    def region(self) -> Box | PixelGrid | None:
        return self.box or self.like

    def is_standard(self, epsg: Crs) -> bool:
        """Whether its pixels are those of the Level-1 products in this projection."""
        return self.like is None and self.crs in (None, epsg) and self.pixel in (None, (STANDARD_PIXEL,) * 2)

    def named_grid(self, epsg: Crs) -> PixelGrid | None:
        """None where it takes the ground that was seen: with no box, or with one that the CRS cannot hold."""
        if self.like is not None:
            return self.like if self.box is None else _cut_to(self.like, self.box)
        if self.box is None:
            return None
        outline = _outline_in(self.crs or epsg, self.box, math.prod(self._pixel(epsg)))
        return None if outline is None else self._snapped(epsg, *outline)

    def grid_around(self, epsg: Crs, lon: Floats, lat: Floats) -> PixelGrid:
        west = Box.around(lon, lat).west
        x, y = _projected(self.crs or epsg, west + (lon - west + 1e-9) % 360 - 1e-9, lat)
        if not np.isfinite(x + y).all():
            raise L8Error("crs", f"{crs_object(self.crs or epsg).name} has no place for the ground that was seen")
        return self._snapped(epsg, x, y)

    def _pixel(self, epsg: Crs) -> tuple[float, float]:
        crs = crs_object(self.crs or epsg)
        size = _DEGREE_PIXEL if crs.is_geographic else STANDARD_PIXEL / crs.axis_info[0].unit_conversion_factor
        return self.pixel or (size, size)

    def _snapped(self, epsg: Crs, x: Floats, y: Floats) -> PixelGrid:
        """Pixel edges are at multiples of their size, but on the standard grid it is their centres that are."""
        (height, width), half = self._pixel(epsg), 0.0 if self.is_standard(epsg) else 0.5
        return _window_around(PixelGrid(self.crs or epsg, half * width, half * height, 1, 1, -height, width), x, y)


class Missed(SceneRefused):
    """The place is not in the interval, or not in the row that was asked for."""


def missed(subject: object, region: Box | PixelGrid | None, bounds: Box | None) -> Missed:
    asked = f"the box {region}" if isinstance(region, Box) else "the grid"
    if isinstance(region, PixelGrid):
        lon, lat = region.at(*all_over(8))
        known = np.isfinite(lon)
        asked += f" at {Box.around(lon[known], lat[known])}" if known.any() else ""
    has = "none of its scenes is placed" if bounds is None else f"its bounds are {bounds} (west, south, east, north)"
    return Missed(subject, f"does not see {asked}: {has}")


def window_over(grid: PixelGrid, box: Box) -> PixelGrid | None:
    """The pixels that hold a box, beyond the grid's edges too. None if its CRS cannot hold the box."""
    outline = _outline_in(grid.crs, box, abs(grid.down * grid.across))
    return None if outline is None else _window_around(grid, *outline)


def _window_around(grid: PixelGrid, x: Floats, y: Floats) -> PixelGrid:
    places = (y - grid.top) / grid.down + 0.5, (x - grid.left) / grid.across + 0.5
    line, sample = (math.floor(each.min() + 1e-6) for each in places)
    lines, samples = (
        max(math.ceil(each.max() - 1e-6) - at, 1) for each, at in zip(places, (line, sample), strict=True)
    )
    if max(lines, samples) > _MOST_SIDE:
        raise L8Error("resolution", f"makes a grid of {lines:,} by {samples:,} pixels, which is too many")
    return grid.window(line, sample, lines, samples)


def _outline_in(crs: Crs, box: Box, pixel_area: float) -> tuple[Floats, Floats] | None:
    x, y = _projected(crs, *box.at(*np.concatenate([round_the_edge(64), list(all_over(8))], axis=1)))
    return (x, y) if np.isfinite(x + y).all() and np.ptp(x) * np.ptp(y) <= _MOST_BOX_PIXELS * pixel_area else None


def _projected(crs: Crs, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
    """Points whose longitudes run on past 180°. Where the map is cut there, they run on past its edge."""
    x, y = map(np.asarray, transformer_to(crs).transform(lon, lat))
    if np.abs(lon).max() > 180:
        over = Transformer.from_crs(4326, crs, always_xy=True, force_over=True).transform(lon, lat)
        if np.isfinite(x + over[0]).all() and np.ptp(over[0]) < 0.99 * np.ptp(x):
            return over[0], over[1]
    if crs_object(crs).is_geographic:
        return x + 360 * np.rint((lon - x) / 360), y
    # Beyond its domain a projection may give a number that means nothing.
    with np.errstate(invalid="ignore"):
        back = earth.to_ecef(*transformer_to(crs).transform(x, y, direction="INVERSE"))
        return np.where(np.linalg.norm(back - earth.to_ecef(lon, lat), axis=-1) < 100, x, np.nan), y


def _cut_to(grid: PixelGrid, box: Box) -> PixelGrid:
    """The grid's pixels that the box touches."""
    edge = np.concatenate([round_the_edge(64), list(all_over(8))], axis=1)
    own = grid.at(*edge)
    theirs = grid.pixels(*box.at(*edge))[grid.holds(*box.at(*edge))]
    pixels = np.concatenate([theirs, (edge.T * grid.shape - 0.5)[box.holds(*own)]])
    if not len(pixels):
        raise L8Error("bbox", f"{box} is outside the grid that `like` gives")
    first, last = (np.clip(np.rint(ends), 0, np.array(grid.shape) - 1) for ends in (pixels.min(0), pixels.max(0)))
    return grid.window(*first.astype(int).tolist(), *(last + 1 - first).astype(int).tolist())


def _crs_of(given: Any, subject: object) -> Crs:
    try:
        crs = CRS.from_user_input(int(given) if isinstance(given, str) and given.strip().isdecimal() else given).to_2d()
    except (CRSError, TypeError) as error:
        raise L8Error(subject, f"{str(given)[:80]!r} is not a coordinate reference system that PROJ knows") from error
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_projected or (crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree"))):
        raise L8Error(subject, f"{crs.name} is neither a map projection nor longitude and latitude in degrees")
    found = crs.to_epsg(min_confidence=90) or crs.to_wkt()
    try:
        transformer_to(found)
    except RuntimeError as error:
        raise L8Error(subject, f"{crs.name} cannot be reached from WGS 84") from error
    return found


def _pixel_of(resolution: Any) -> tuple[float, float]:
    """One size, or x and y as rasterio and odc-geo have them."""
    try:
        given = getattr(resolution, "xy", resolution.split(",") if isinstance(resolution, str) else resolution)
        sizes = np.asarray(given, np.float64).ravel().tolist()
        width, height = sizes * 2 if len(sizes) == 1 else sizes
    except (TypeError, ValueError):
        width = height = np.nan
    if not (0 < width < np.inf and 0 < abs(height) < np.inf):
        raise L8Error("resolution", f"must be a positive pixel size in the units of the CRS, not {resolution!r}")
    return abs(float(height)), float(width)


def _grid_like(like: Any) -> PixelGrid:
    if isinstance(like, xr.DataArray | xr.Dataset):
        return grid_of_array(like, "like")
    if all(hasattr(like, name) for name in ("crs", "transform", "shape")):
        return _from_transform("like", like.crs, like.transform, tuple(like.shape))
    if not isinstance(like, str) and not hasattr(like, "parent"):
        raise L8Error("like", f"must be a raster's path, a DataArray or a GeoBox, not {type(like).__name__}")
    path = raster_source(like)
    with open_raster(path) as raster:
        return _from_transform(path, raster.crs, raster.transform, raster.shape)


def _from_transform(subject: object, crs: Any, transform: Any, shape: tuple[int, ...]) -> PixelGrid:
    if crs is None or not (transform.a and transform.e and min(shape)):
        raise L8Error(subject, "is not georeferenced: it needs a CRS and a transform")
    if max(abs(transform.b / transform.a), abs(transform.d / transform.e)) * max(shape) > 1e-3:
        raise L8Error(subject, "is a rotated grid, which x and y coordinates cannot describe")
    left, top = transform.c + transform.a / 2, transform.f + transform.e / 2
    return PixelGrid(_crs_of(crs, subject), left, top, int(shape[0]), int(shape[1]), transform.e, transform.a)


def _dims_of(array: xr.DataArray | xr.Dataset) -> tuple[Any, ...] | None:
    return next((pair for pair in _AXES if all(dim in array.indexes for dim in pair)), None)


def _axes_of(like: Any) -> tuple[Floats, ...]:
    if isinstance(like, xr.DataArray | xr.Dataset):
        return tuple(like[dim].values for dim in _dims_of(like) or ())
    return tuple(axis.values for axis in getattr(like, "coordinates", {}).values())


def grid_of_array(array: xr.DataArray | xr.Dataset, subject: object, dims: tuple[Any, ...] | None = None) -> PixelGrid:
    import rioxarray  # noqa: F401

    crs, dims = array.rio.crs, dims or _dims_of(array)
    if dims is None or crs is None:
        raise L8Error(subject, "is not georeferenced: it needs a CRS, and y and x coordinates")
    y, x = axes = [array[dim].values for dim in dims]
    if not (len(y) and len(x)):
        raise L8Error(subject, "has no pixels")
    down, across = (_step_of(array[dim], subject) for dim in dims)
    for axis, step in zip(axes, (down, across), strict=True):
        if not np.abs(axis - (float(axis[0]) + step * np.arange(len(axis)))).max() < 0.05 * abs(step):
            raise L8Error(subject, "does not have evenly spaced pixels")
    return PixelGrid(_crs_of(crs, subject), float(x[0]), float(y[0]), len(y), len(x), down, across)


def _step_of(axis: xr.DataArray, subject: object) -> float:
    if len(axis) > 1:
        # Less the noise of the subtraction.
        return float(f"{(float(axis[-1]) - float(axis[0])) / (len(axis) - 1):.11g}")
    if "resolution" not in axis.attrs:
        raise L8Error(subject, f"has one pixel along {axis.name}, which does not tell its size")
    return float(axis.attrs["resolution"])


def coords_of(grid: PixelGrid, pan: bool, axes: tuple[Floats, ...] = ()) -> dict[str, xr.Variable]:
    y, x = axes if tuple(map(len, axes)) == grid.shape else (grid.y, grid.x)
    coords = axis_coords(DIMS, y, x) | (axis_coords(PAN_DIMS, grid.pan.y, grid.pan.x) if pan else {})
    crs = crs_object(grid.crs)
    for name, step in zip(DIMS, (grid.down, grid.across), strict=True):
        if coords[name].size == 1:
            # As odc-geo has it.
            coords[name].attrs["resolution"] = step
    for name, standard, unit in (("y", "latitude", "degrees_north"), ("x", "longitude", "degrees_east")):
        if crs.is_geographic:
            coords[name].attrs |= {"standard_name": standard, "units": unit}
        elif (metres := crs.axis_info[0].unit_conversion_factor) != 1:
            coords[name].attrs["units"] = f"{metres} m"
    return coords | {"spatial_ref": crs_coord(grid.crs)}
