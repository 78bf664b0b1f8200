"""Where a window of any grid lies in a scene, so that the sensor model, the terrain and the layers reach it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.geometry.instrument import Floats
from l8dask.geometry.inverse import Inverse
from l8dask.geometry.pixel_grid import PixelGrid
from l8dask.resampling import lookup
from l8dask.resampling.band_input import BandReader, Flags, Piece
from l8dask.resampling.block import FLAT, NO_FLAGS, Block, Sheet, Window, end_to_end, paint, row_spans
from l8dask.resampling.convolve import METHODS, PAD, PHASES, REACHED, Values, convolve
from l8dask.resampling.grid import CELL, BandGrid, Lattice, nodes_on
from l8dask.resampling.scene_geometry import Model
from l8dask.resampling.terrain import Heights
from l8dask.resampling.tiling import Patch, depths


@dataclass(frozen=True, eq=False)
class Placement:
    """What the bands of one patch share."""

    window: Window
    lattice: Lattice
    # The source's line and sample at each node, counted from the patch's cover.
    pixels: Floats
    # Beyond the scene's outline, where any pixel is.
    outside: Flags | None = None
    heights: Values | None = None

    @classmethod
    def of(
        cls, grid: PixelGrid, source: PixelGrid, patch: Patch, outline: Floats | None, terrain: Heights | None
    ) -> Placement:
        window, cover = patch.window, patch.cover
        lines, samples = (CELL * np.arange(-(-size // CELL) + 1) for size in window.shape)
        lon, lat = grid.lonlat(window.line + lines[:, None], window.sample + samples)
        pixels = source.pixels(lon, lat)
        placement = cls(window, Lattice.at(lon, lat), pixels - (cover.line, cover.sample))
        if outline is not None and not (inside := depths(outline, pixels)).min() > 0:
            outside = np.zeros(window.shape, bool)
            lookup.mark_negative(inside, outside)
            placement = replace(placement, outside=outside)
        if terrain is not None:
            heights = np.empty(window.shape, np.float32)
            lookup.bilinear(terrain.values, pixels - (terrain.line, terrain.sample), heights)
            placement = replace(placement, heights=heights)
        return placement

    def nearest(self, layer: NDArray[Any] | None, fill: float = 0) -> NDArray[Any] | None:
        """A layer on the patch's cover, as the patch's pixels."""
        if layer is None:
            return None
        out = np.full(self.window.shape, fill, layer.dtype)
        words = f"u{layer.itemsize}"
        lookup.nearest(np.require(layer, requirements=["C", "W"]).view(words), self.pixels, out.view(words))
        return out

    def interpolated(self, image: Values, method: str) -> Values:
        """Likewise for an image with NaN as its fill, by any method."""
        if method == "nearest":
            return np.asarray(self.nearest(image, np.nan))
        padded, out = np.pad(image, PAD, "edge"), np.full(self.window.shape, np.nan, np.float32)
        known = np.isfinite(self.pixels.sum(axis=-1))
        active = known[:-1, :-1] & known[1:, :-1] & known[:-1, 1:] & known[1:, 1:]
        convolve(
            padded.ravel(),
            padded.shape[1],
            -PAD,
            (-PHASES // 2, image.shape[1] * PHASES - PHASES // 2),
            (self.pixels * PHASES).astype(np.float32, order="C"),
            active * np.uint8(REACHED),
            CELL.bit_length() - 1,
            (*end_to_end(FLAT), False),
            np.zeros(0, np.int32),
            row_spans(None, self.window),
            METHODS[method],
            out,
            NO_FLAGS.ravel(),
            NO_FLAGS,
        )
        return out


def resample_placed(
    reader: BandReader, model: Model, grid: BandGrid, placement: Placement, method: str, pieces: Sequence[Piece]
) -> Block:
    """What `resample_block` gives, straight from the detectors to a window of any grid."""
    window, heights = placement.window, placement.heights
    nodes = nodes_on(Inverse(model, reader.band), placement.lattice, heights is not None)
    extremes = (0.0,) if heights is None else (float(heights.min()), float(heights.max()))
    sheet = Sheet(window.shape, nodes, CELL, row_spans(None, window), FLAT if heights is None else heights, extremes)
    block = paint(reader, grid, sheet, pieces, method)
    if placement.outside is not None:
        for layer, fill in zip(block, (np.nan, False), strict=True):
            if layer is not None:
                layer[placement.outside] = fill
    return block
