"""The spacecraft's position and attitude through a scene, from ancillary samples that may be damaged."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from l8dask.geometry import attitude, earth
from l8dask.geometry.instrument import EarthOrientation, Floats

ATTITUDE_STEP = 0.02
# Seconds: the longest gaps that are bridged, and how far the samples may fall short of either end.
MAX_EPHEMERIS_GAP = 15.0
MAX_ATTITUDE_GAP = 6.0
MAX_SHORTFALL = 1.1
_MARGIN = 4.0
# A sample is an outlier past this many median residuals, but never within the floors.
_OUTLIER_FACTOR = 8.0
_POSITION_FLOOR = 3.0  # metres
_ATTITUDE_FLOOR = 150e-6
_SPIKE_FLOOR = 10e-6


class NotCovered(Exception):
    """The ancillary data do not describe these times."""


class Platform(Protocol):
    def state(self, seconds: ArrayLike) -> tuple[Floats, Floats]:
        """Earth-fixed position and velocity."""

    def body_to_ecef(self, seconds: ArrayLike) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Samples:
    """Ephemeris and attitude, in time order. Quaternions are (x, y, z, s), as the spacecraft sends them."""

    ephemeris_time: Floats
    position: Floats
    velocity: Floats
    attitude_time: Floats
    quaternion: Floats


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Polynomials for the orbit and for the slow part of the attitude, and samples for its jitter."""

    centre: float
    half_span: float
    orbit: Floats
    # The rotation vector from the nominal attitude to the real one.
    slow: Floats
    jitter_time: Floats
    jitter: Floats
    # From ground control: roll, pitch and yaw at the centre, and their rates per second.
    correction: Floats = field(default_factory=lambda: np.zeros((2, 3)))

    @classmethod
    def fit(
        cls, samples: Samples, start: float, stop: float, orientation: EarthOrientation | None = None, every: int = 1
    ) -> Trajectory:
        """`every` thins the attitude samples, where jitter does not matter."""
        centre, half_span = (start + stop) / 2, (stop - start) / 2 + _MARGIN
        near = _between(samples.ephemeris_time, centre, half_span + MAX_EPHEMERIS_GAP)
        time = samples.ephemeris_time[near]
        _check_cover("ephemeris", time, start, stop, MAX_EPHEMERIS_GAP)
        orbit, good = _fit_orbit(
            (time - centre) / half_span, samples.position[near], samples.velocity[near] * half_span
        )
        _check_cover("ephemeris", time[good], start, stop, MAX_EPHEMERIS_GAP)
        nominal = cls(centre, half_span, orbit, np.zeros((1, 3)), np.zeros(0), np.zeros((0, 3)))

        near = _between(samples.attitude_time, centre, half_span - _MARGIN + MAX_ATTITUDE_GAP)
        time, quaternion = samples.attitude_time[near][::every], samples.quaternion[near][::every]
        _check_cover("attitude", time, start, stop, MAX_ATTITUDE_GAP)
        # Matrices do not see a quaternion's change of sign.
        measured = earth.j2000_to_ecef(time, orientation) @ attitude.from_quaternion(quaternion)
        turn = attitude.to_vector(attitude.inverse(nominal.body_to_ecef(time)) @ measured)
        degree = int(np.clip(np.ptp(time) // 10, 0, 3))
        slow, good = _fit_robustly(chebyshev.chebvander(nominal._scaled(time), degree), turn, _ATTITUDE_FLOOR)
        smooth = replace(nominal, slow=slow)
        time = time[good]
        jitter = attitude.to_vector(attitude.inverse(smooth.body_to_ecef(time)) @ measured[good])
        good = ~_spikes(jitter)
        _check_cover("attitude", time[good], start, stop, MAX_ATTITUDE_GAP)
        even_time, even_jitter = _bridge(time[good], jitter[good], ATTITUDE_STEP * every)
        return replace(smooth, jitter_time=even_time, jitter=even_jitter)

    @property
    def smooth(self) -> Trajectory:
        return replace(self, jitter_time=np.zeros(0), jitter=np.zeros((0, 3)))

    def covers(self, start: float, stop: float) -> bool:
        return max(self.centre - start, stop - self.centre) <= self.half_span - _MARGIN + MAX_SHORTFALL

    def state(self, seconds: ArrayLike) -> tuple[Floats, Floats]:
        scaled = self._scaled(seconds)
        return _evaluate(self.orbit, scaled), _evaluate(chebyshev.chebder(self.orbit), scaled) / self.half_span

    def body_to_ecef(self, seconds: ArrayLike) -> Floats:
        matrix = attitude.yaw_steering(*self.state(seconds))
        matrix = matrix @ attitude.from_vector(_evaluate(self.slow, self._scaled(seconds)))
        if not len(self.jitter) and not self.correction.any():
            return matrix
        elapsed = np.asarray(seconds)[..., None] - self.centre
        small = self.correction[0] + self.correction[1] * elapsed + self.jitter_at(seconds)
        return matrix @ attitude.from_vector(small)

    def jitter_at(self, seconds: ArrayLike) -> Floats:
        """Roll, pitch and yaw about the smooth attitude, by cubic interpolation of the samples."""
        if len(self.jitter) < 2:
            return np.zeros((*np.shape(seconds), 3))
        last = len(self.jitter) - 1
        place = np.interp(np.asarray(seconds, float), self.jitter_time, np.arange(last + 1))
        whole = np.floor(place).astype(np.intp)
        t = (place - whole)[..., None]
        a, b, c, d = (self.jitter[np.clip(whole + k, 0, last)] for k in (-1, 0, 1, 2))
        return b + t * ((c - a) / 2 + t * (a - 2.5 * b + 2 * c - d / 2 + t * (1.5 * (b - c) + (d - a) / 2)))

    def roll(self, seconds: float) -> float:
        """In degrees from the nominal attitude, as the metadata give it."""
        turn = attitude.inverse(attitude.yaw_steering(*self.state(seconds))) @ self.body_to_ecef(seconds)
        return float(np.degrees(np.arctan2(turn[2, 1], turn[2, 2])))

    def _scaled(self, seconds: ArrayLike) -> Floats:
        return (np.asarray(seconds, np.float64) - self.centre) / self.half_span


def _evaluate(coefficients: Floats, scaled: Floats) -> Floats:
    return np.moveaxis(chebyshev.chebval(scaled, coefficients), 0, -1)


def _between(time: Floats, centre: float, reach: float) -> slice:
    return slice(*np.searchsorted(time, [centre - reach, centre + reach]))


def _check_cover(what: str, time: Floats, start: float, stop: float, max_gap: float) -> None:
    if len(time) < 2:
        raise NotCovered(f"there is no usable {what} for it")
    if time[0] > start + MAX_SHORTFALL:
        raise NotCovered(f"usable {what} begins {time[0] - start:.1f} s after its first frame")
    if time[-1] < stop - MAX_SHORTFALL:
        raise NotCovered(f"usable {what} ends {stop - time[-1]:.1f} s before its last frame")
    gap = np.diff(time)[(time[1:] > start) & (time[:-1] < stop)].max(initial=0)
    if gap > max_gap:
        raise NotCovered(f"its {what} has a gap of {gap:.1f} s, and the limit is {max_gap:.0f} s")


def _fit_orbit(scaled: Floats, position: Floats, velocity: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    if len(scaled) >= 10:
        return _fit_robustly(chebyshev.chebvander(scaled, 4), position, _POSITION_FLOOR)
    # Too few positions to stand alone.
    slopes = chebyshev.chebvander(scaled, 2) @ chebyshev.chebder(np.eye(4))
    design = np.concatenate([chebyshev.chebvander(scaled, 3), slopes / 10])
    orbit, good = _fit_robustly(design, np.concatenate([position, velocity / 10]), _POSITION_FLOOR)
    return orbit, good[: len(scaled)]


def _fit_robustly(design: Floats, values: Floats, floor: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Least squares on the samples that a least-absolute fit leaves near it."""

    def solve(weights: Floats) -> tuple[Floats, Floats]:
        weighted = design.T * weights
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=None)[0]
        return coefficients, np.linalg.norm(values - design @ coefficients, axis=1)

    coefficients, residual = solve(np.ones(len(values)))
    if residual.max() <= floor:
        return coefficients, residual <= floor
    for _ in range(25):
        coefficients, residual = solve(1 / np.maximum(residual, floor / 10))
    good = residual <= max(floor, _OUTLIER_FACTOR * float(np.median(residual)))
    return solve(good.astype(np.float64))[0], good


def _spikes(jitter: Floats) -> NDArray[np.bool_]:
    """Samples that stand apart from their neighbours by far more than the jitter at large does."""
    if len(jitter) < 5 or np.ptp(jitter) <= _SPIKE_FLOOR:
        return np.zeros(len(jitter), bool)
    windows = sliding_window_view(np.pad(jitter, ((2, 2), (0, 0)), mode="reflect"), 5, axis=0)
    apart = np.linalg.norm(jitter - np.median(windows, axis=-1), axis=1)
    usual_step = np.median(np.linalg.norm(np.diff(jitter, axis=0), axis=1))
    return apart > max(_SPIKE_FLOOR, _OUTLIER_FACTOR * float(usual_step))


def _bridge(time: Floats, values: Floats, step: float) -> tuple[Floats, Floats]:
    """Put points on a straight line across each gap, so that the samples are evenly spaced again."""
    slots = np.concatenate([[0], np.cumsum(np.maximum(np.rint(np.diff(time) / step), 1))])
    every = np.arange(slots[-1] + 1)
    return np.interp(every, slots, time), np.stack([np.interp(every, slots, axis) for axis in values.T], axis=1)
