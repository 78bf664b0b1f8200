"""Whether the values in a message make sense."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l8dask.mission.ancillary import messages as m
from l8dask.mission.ancillary.codec import Columns, Packets
from l8dask.mission.ancillary.timing import SAME_PACKET, Floats

Flags = NDArray[np.bool_]
_EARTH_SPIN = np.array([0, 0, 7.2921158553e-5])  # rad/s
# An orbit point must lie within this many metres of where a near point's velocity leads.
STEP_TOLERANCE = 50.0
_NEAR_SECONDS = 10.0
_NEAR_POINTS = 4


@dataclass(frozen=True)
class Limits:
    """The nominal orbit is the default of LSDS-810. It gives no tolerances, so these are wide."""

    quaternion_unit: float = m.QUATERNION_UNIT
    quaternion_tolerance: float = 1e-5
    orbit_radius: float = 7_063_046.473  # m
    orbit_radius_tolerance: float = 200e3
    angular_momentum: float = 5.313625e10  # m²/s
    angular_momentum_tolerance: float = 5e9
    star_tick: float | None = None  # seconds


def blank(path: str, packets: Packets) -> Flags:
    """Records that are all zeros or all ones, as (packets, records)."""
    message = m.MESSAGES[path]
    data = message.bytes_of(packets).reshape(len(packets), message.records, -1)
    suspects = (data[..., 0] == data[..., -1]) & ((data[..., 0] == 0) | (data[..., 0] == 255))
    rows = data[suspects]
    suspects[suspects.copy()] = (rows == rows[:, :1]).all(1)
    return suspects


def not_finite(columns: Columns) -> Flags | bool:
    flags: Flags | bool = False
    for column in columns.values():
        if column.dtype.kind == "f":
            flags = flags | ~np.isfinite(column.reshape(len(column), -1))
    return flags


def norm_error(columns: Columns, unit: float) -> Floats:
    """How far each attitude quaternion's length is from 1."""
    return np.abs(np.sqrt(sum(np.square(columns[name] * unit) for name in m.QUATERNION)) - 1)


def impossible_date(columns: Columns) -> Flags:
    """A GPS fix outside the ranges of LSDS-750, table 2-17."""
    ranges = {"month": (1, 12), "day": (1, 31), "year": (1900, 2999)}
    ranges |= {"hours": (0, 23), "minutes": (0, 59), "seconds": (0, 60)}
    return np.any([(columns[name] < low) | (columns[name] > high) for name, (low, high) in ranges.items()], 0)


def orbit_error(columns: Columns, seconds: Floats, suspect: Flags, limits: Limits) -> Floats:
    """Metres by which each ephemeris point misses its nearest match. Infinite if it is to be rejected."""
    position = np.stack([columns[name] for name in m.POSITION], 1)
    velocity = np.stack([columns[name] for name in m.VELOCITY], 1)
    momentum = np.linalg.norm(np.cross(position, velocity + np.cross(_EARTH_SPIN, position)), axis=1)
    possible = np.flatnonzero(
        ~suspect
        & (np.abs(np.linalg.norm(position, axis=1) - limits.orbit_radius) <= limits.orbit_radius_tolerance)
        & (np.abs(momentum - limits.angular_momentum) <= limits.angular_momentum_tolerance)
    )
    possible = possible[np.argsort(seconds[possible], kind="stable")]
    errors = np.full(len(seconds), np.inf)
    errors[possible] = _step_error(seconds[possible], position[possible], velocity[possible])
    return errors


def _step_error(seconds: Floats, position: Floats, velocity: Floats) -> Floats:
    best, witnesses = np.full(len(seconds), np.inf), np.zeros(len(seconds), int)
    for lag in range(1, min(_NEAR_POINTS + 1, len(seconds))):
        step = seconds[lag:] - seconds[:-lag]
        near = (step > SAME_PACKET) & (step <= _NEAR_SECONDS)
        travel = (velocity[lag:] + velocity[:-lag]) / 2 * step[:, None]
        miss = np.where(near, np.linalg.norm(position[lag:] - position[:-lag] - travel, axis=1), np.inf)
        for side in (slice(lag, None), slice(None, -lag)):
            best[side] = np.minimum(best[side], miss)
            witnesses[side] += near
    judged = witnesses >= 2
    # Where most points miss, the velocities are at fault and not the points.
    typical = np.sort(best[judged])[(judged.sum() - 1) // 2] if judged.any() else 0.0
    return np.where(judged, np.where(best <= STEP_TOLERANCE + 3 * typical, best, np.inf), STEP_TOLERANCE)
