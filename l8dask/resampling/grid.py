"""The resampling grid: where in each SCA a lattice of map points lies, as a function of their height."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from l8dask.geometry import earth
from l8dask.geometry.instrument import Floats
from l8dask.geometry.inverse import Inverse
from l8dask.geometry.mapgrid import MapGrid
from l8dask.geometry.model import SensorModel
from l8dask.geometry.trajectory import Trajectory
from l8dask.landsat.bands import BANDS
from l8dask.resampling.alignment import window_width
from l8dask.resampling.convolve import JITTER_BITS, PAD, PHASES, Integers, Values, cubic_weights

# 30 m pixels between nodes. Bilinear interpolation over them is good to half a metre, even rolled by 15°.
CELL = 64
_HEIGHTS = np.array([0.0, 4000.0, 8000.0])
# Radians beside an SCA within which nodes are solved: a cell's diagonal, and some for yaw and jitter.
_MARGIN = 0.0055
_NO_JITTER = np.zeros(0, np.int32)
_NO_NODES = np.zeros((0, 0, 0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Every `CELL`th pixel of a map grid, and one more row and column, on the Earth."""

    ground: Floats
    up: Floats
    # The rows and columns that it leaves out before its first.
    skipped: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, grid: MapGrid, part: tuple[range, range] | None = None) -> Lattice:
        """`part` is the only lines and samples that are wanted."""
        spans = part or map(range, grid.shape)
        rows, columns = (np.arange(span.start // CELL, -(-span.stop // CELL) + 1) for span in spans)
        lattice = cls.at(*grid.to_lonlat(*grid.to_map(CELL * rows[:, None], CELL * columns)))
        return replace(lattice, skipped=(int(rows[0]), int(columns[0])))

    @classmethod
    def at(cls, lon: Floats, lat: Floats) -> Lattice:
        with np.errstate(invalid="ignore"):
            return cls(earth.to_ecef(lon, lat), earth.local_axes(lon, lat)[..., 2, :])


@dataclass(frozen=True, eq=False)
class Offsets:
    """The taps that take per-detector offsets out of a window: (sca, tap, column), or None for no offsets."""

    along: Values | None
    across: Values | None
    # (sca, column): whole lines by which each column's own view is late.
    whole_lines: NDArray[np.intp]

    @property
    def reach(self) -> int:
        return 0 if self.along is None else self.along.shape[1] // 2


@dataclass(frozen=True, eq=False)
class BandGrid:
    band: int
    # (sca, row, column, term) as `convolve` takes them; NaN far from the SCA.
    nodes: Values
    jitter: Integers | None
    # Pixels: the most by which jitter moves anything.
    shake: float
    offsets: Offsets | None

    def jitter_of(self, sca: int) -> Integers:
        return _NO_JITTER if self.jitter is None else self.jitter[sca]


def band_grid(
    model: SensorModel[Trajectory], band: int, lattice: Lattice | None, terrain: bool, whole_pixels: bool = False
) -> BandGrid:
    """Without a lattice it has no nodes yet. `whole_pixels` rounds the detectors' offsets, to keep their values."""
    inverse = Inverse(model, band)
    nodes = _NO_NODES if lattice is None else nodes_on(inverse, lattice, terrain)
    shaking = np.abs(model.platform.jitter).max(initial=0) > 2e-8 and inverse.times.lines > 1
    jitter = _jitter_table(inverse) if shaking else None
    shake = 0.0 if jitter is None else float(np.abs(jitter.view(np.int16)).max() / PHASES)
    return BandGrid(band, nodes, jitter, shake, _offsets(inverse, whole_pixels))


def nodes_on(inverse: Inverse, lattice: Lattice, terrain: bool) -> Values:
    band, times = BANDS[inverse.band], inverse.times
    ground, up = lattice.ground.reshape(-1, 3), lattice.up.reshape(-1, 3)
    heights = _HEIGHTS if terrain else _HEIGHTS[:1]
    time, low = inverse.abreast(ground)
    # Seen from the side, high ground lies further out.
    high = inverse.abreast(ground + 9000 * up)[1] if terrain else low
    ends = np.arange(band.sensor.scas)[:, None], np.array([0, band.detectors - 1])
    edges = inverse.model.instrument.focal_plane(band.number, *ends)[1]
    beside = (np.maximum(low, high) > edges.min(1)[:, None] - _MARGIN) & (
        np.minimum(low, high) < edges.max(1)[:, None] + _MARGIN
    )
    reach = inverse.stagger + 1.0
    sca, node = np.nonzero(beside & (time > times.start - reach) & (time < times.stop + reach))
    solved = np.array([inverse(sca, ground[node] + height * up[node], time[node]) for height in heights])
    terms = np.linalg.solve(np.vander(heights, increasing=True), solved.reshape(len(heights), -1))
    (top, left), (rows, columns) = lattice.skipped, lattice.ground.shape[:2]
    nodes = np.full((band.sensor.scas, top + rows, left + columns, 2 * len(heights)), np.nan, np.float32)
    nodes[sca, top + node // columns, left + node % columns] = PHASES * terms.reshape(2 * len(heights), -1).T
    return nodes


def _jitter_table(inverse: Inverse) -> Integers:
    parts = 1 << JITTER_BITS
    shifts = inverse.jitter((np.arange(inverse.times.lines * parts) + 0.5) / parts)
    line, sample = np.rint(PHASES * shifts).clip(-0x7FFF, 0x7FFF).astype(np.int32)
    return line << 16 | sample & 0xFFFF


def _offsets(inverse: Inverse, whole_pixels: bool) -> Offsets | None:
    angles = inverse.model.instrument.detector_offsets.get(inverse.band)
    if angles is None:
        return None
    # A detector that looks further by some angle sees what the ideal one sees this many lines and samples on.
    shifts = np.einsum("spa,sda->psd", inverse.focal_sensitivity(), angles)
    shifts = np.pad(shifts, ((0, 0), (0, 0), (PAD, window_width(shifts.shape[2]) - shifts.shape[2] - PAD)), "edge")
    along, across = (_taps(-np.rint(shift) if whole_pixels else -shift) for shift in shifts)
    return Offsets(along, across, np.rint(-shifts[0]).astype(np.intp))


def _taps(shift: Floats) -> Values | None:
    """Weights that read each column at `shift` from its own place."""
    shift = np.rint(shift * PHASES) / PHASES
    if not shift.any():
        return None
    whole = np.floor(shift).astype(np.intp)
    reach = int(max(1 - whole.min(), whole.max() + 2))
    taps = np.zeros((*shift.shape, 2 * reach + 1), np.float32)
    np.put_along_axis(taps, whole[..., None] + reach + np.arange(-1, 3), cubic_weights(shift - whole), axis=-1)
    return np.ascontiguousarray(taps.swapaxes(1, 2))
