"""The counts of simulated scans. They look like land, and follow no calibration."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from l8dask.etm.bands import EVEN_FILL, ODD_FILL, Band
from l8dask.etm.records import BAND_SWATH, CAL_SWATH, SwathKind
from l8dask.etm.reduction import GAP_REACH
from l8dask.simulate import textures
from l8dask.simulate.etm.plan import SCAN_MINOR_FRAMES, Plan

_BLOCK_SCANS = 16
_CAL_MINOR_FRAMES = 1150
# By band number, the counts of water, vegetation and soil at high gain.
_COVERS = {
    1: (62, 58, 95),
    2: (42, 50, 90),
    3: (28, 38, 110),
    4: (16, 140, 100),
    5: (12, 75, 160),
    6: (115, 135, 175),
    7: (10, 36, 125),
    8: (24, 85, 100),
}
Painter = Callable[[np.ndarray], np.ndarray]


def active_samples(kind: SwathKind, band: Band) -> int:
    return band.active_samples if kind is BAND_SWATH else _CAL_MINOR_FRAMES * band.detectors // 16


def lines_of(plan: Plan, kind: SwathKind, band: Band, first: int, last: int) -> Iterator[np.ndarray]:
    """Blocks of whole lines, margins and fill included, of the scans from `first` to `last`."""
    paint = _ground(plan, band) if kind is BAND_SWATH else _shutter(plan, band)
    active, lefts = active_samples(kind, band), plan.left_margins(band)
    stripes = np.random.default_rng([plan.seed, band.gain_place]).integers(0, 3, (band.detectors, 1), np.uint8)
    for start in range(first - 1, last, _BLOCK_SCANS):
        places = np.arange(start, min(start + _BLOCK_SCANS, last))
        block = paint(places) + stripes
        for scan, place in zip(block, places, strict=True):
            if not plan.high_gain[place, band.gain_place]:
                scan -= scan // 3
            lost = _lost_samples(int(plan.lost[place]), kind, band)
            # Detector ids descend from an even one, so alternate lines share a margin and a fill value.
            for lines, left, value in zip((scan[0::2], scan[1::2]), lefts[place], (EVEN_FILL, ODD_FILL), strict=False):
                lines[:, :left] = lines[:, left + active :] = 0
                lines[:, left : left + active][:, lost] = value
        yield block.reshape(-1, block.shape[2])


def _lost_samples(minor_frames: int, kind: SwathKind, band: Band) -> slice:
    """A partial loss takes the middle of the image."""
    if minor_frames == SCAN_MINOR_FRAMES:
        return slice(None)
    count = -(-minor_frames * band.detectors // 16) if kind is BAND_SWATH else 0
    start = (band.active_samples - count) // 2
    return slice(start, start + count)


def _ground(plan: Plan, band: Band) -> Painter:
    coarse, fine = textures.textures(plan.seed)
    water, vegetation, soil = _COVERS[band.number]
    green = np.clip(0.5 + 0.5 * coarse[..., textures.MOISTURE], 0, 1)
    cover = np.where(coarse[..., textures.ALTITUDE] < -1.2, water, soil + green * (vegetation - soil))
    grain = np.clip(8 + 3 * fine[..., textures.GRAIN], 0, 16)
    # Aligned lines show the same ground in the same column, in every band. Columns and rows are of 30 m.
    width, cell = BAND_SWATH.samples(band), round(textures.COARSE_CELL / textures.FINE_CELL)
    columns = np.arange(width) * 16 // band.detectors
    broad = cover.astype(np.uint8).take(columns // cell, axis=1, mode="wrap")
    detail = grain.astype(np.uint8).take(columns, axis=1, mode="wrap")
    drifts = np.rint(np.linspace(-GAP_REACH, GAP_REACH, width) * plan.slc_off).astype(int)
    values, starts = np.unique(drifts, return_index=True)

    def paint(places: np.ndarray) -> np.ndarray:
        block = np.empty((len(places), band.detectors, width), np.uint8)
        nominal = places[:, None] * 16 + np.arange(band.detectors) * 16 // band.detectors
        for drift, start, stop in zip(values, starts, [*starts[1:], width], strict=True):
            rows = nominal + np.where(plan.reverse[places], -drift, drift)[:, None]
            block[..., start:stop] = broad[rows // cell % textures.SIZE, start:stop]
            block[..., start:stop] += detail[rows % textures.SIZE, start:stop]
        return block

    return paint


def _shutter(plan: Plan, band: Band) -> Painter:
    """A dark level with noise, and one pulse from the lamp or the black body."""
    width = CAL_SWATH.samples(band)
    pulse = 10 + 180 * np.exp(-(((np.arange(width) / width - 0.6) * 40) ** 4))
    noise = np.random.default_rng([plan.seed, band.gain_place, 1]).integers(0, 3, (7, band.detectors, width))
    scans = (pulse + noise).astype(np.uint8)
    return lambda places: scans[places % len(scans)]
