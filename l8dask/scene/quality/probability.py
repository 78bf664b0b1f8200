"""CFMask's second pass: cloud probabilities from the scene's clear pixels, and the confidences from those."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import inline, kernel
from l8dask.scene.quality import bits
from l8dask.scene.quality.screening import (
    BRIGHTNESS_ONE,
    FACTOR_ONE,
    FACTOR_SHIFT,
    IS_POTENTIAL,
    IS_VALID,
    IS_WATER,
    LOWEST_LEVEL,
    UNKNOWN,
    ClearSky,
    Plane,
    Scaling,
    Screened,
    read_only,
)

_LOW, _HIGH = 17.5, 82.5  # percentiles
_SCARCE = 0.001  # of the valid pixels
_PER_PERCENT = 20  # probabilities are kept in steps of 0.05%
_PROBABILITIES = 1 << 15
_KEPT = bits.VALID | bits.SNOW | bits.WATER | bits.CIRRUS  # the same bits in a code and in a class
_F = np.float32
LAND, WATER = 0, 1
_OLI_ALONE = 2  # added to either of those for the terms, histograms and thresholds that use no temperature
# Those histograms take the ground that does have a temperature from every such line, weighted to match.
_SAMPLED_LINES = 16


@dataclass(frozen=True, eq=False)
class Background:
    """What the scene's clear pixels say. Temperatures are in hundredths of a kelvin."""

    overcast: bool
    surfaces: tuple[list[int], list[int]]  # those whose clear pixels count as land, and as water
    temperatures: tuple[int, int] | None  # low and high, with their margins; None where too few have one
    cold: int  # anything colder is cloud
    borders: tuple[int, int]  # the levels of NIR and SWIR 1 at which basins drain
    terms: NDArray[np.float32]  # offset and slope: the factors for land and water, those by OLI alone, cirrus


@dataclass(frozen=True, eq=False)
class Classified:
    classes: bits.Classes
    cloud_temperatures: Plane  # row after row
    clouds_by_row: NDArray[np.int64]

    @property
    def nbytes(self) -> int:
        return self.classes.nbytes + self.cloud_temperatures.nbytes


def percentile(histogram: NDArray[Any], percent: float) -> int:
    cumulative = np.cumsum(histogram)
    return int(np.searchsorted(cumulative, cumulative[-1] * percent / 100))


def background_of(scaling: Scaling, sky: ClearSky) -> Background:
    clear = sky.temperature.sum(axis=1)
    land, water = ([kind] if clear[kind] >= _SCARCE * sky.valid else [LAND, WATER] for kind in (LAND, WATER))
    overcast = bool(clear.sum() <= _SCARCE * sky.valid)
    nir, swir = (max(percentile(levels[land].sum(axis=0), _LOW), LOWEST_LEVEL) for levels in sky.levels)
    terms = np.array([[1 / FACTOR_ONE, 0], [1 / BRIGHTNESS_ONE, 0]] * 2 + [[0, 0]])
    temperatures, cold = None, 0
    known = sky.temperature.copy()
    known[:, UNKNOWN] = 0
    over_land, over_water = (
        known[kinds if known[kinds].sum() >= _SCARCE * sky.valid else [LAND, WATER]].sum(axis=0)
        for kinds in (land, water)
    )
    if known.sum() > _SCARCE * sky.valid:
        low, high = temperatures = percentile(over_land, _LOW) - 400, percentile(over_land, _HIGH) + 400
        cold = low + 400 - 3500
        terms[LAND] = np.array([high, -1]) / ((high - low) * FACTOR_ONE)
        terms[WATER] = np.array([percentile(over_water, _HIGH), -1]) / (400 * BRIGHTNESS_ONE)
    if scaling.cirrus_test:
        terms[-1] = scaling.reflectance[6, ::-1] / 0.04
    terms *= 100 * _PER_PERCENT
    return Background(overcast, (land, water), temperatures, cold, (nir, swir), terms.astype(np.float32))


def _planes(block: Screened, background: Background) -> tuple[NDArray[Any], ...]:
    cirrus = block.temperature if block.cirrus is None else block.cirrus  # then its terms are 0
    planes: list[NDArray[Any]] = [block.codes, block.brightness, block.temperature, cirrus, background.terms]
    return tuple(map(read_only, planes))


def clear_probabilities(block: Screened, background: Background) -> NDArray[np.int32]:
    """Histograms of the clear pixels' probabilities, over land and over water, and the same by OLI alone."""
    histograms = np.zeros((4, _PROBABILITIES), np.int32)
    if not background.overcast:
        land, water = (len(surfaces) == 2 for surfaces in background.surfaces)
        _count(_planes(block, background), read_only(block.spans), block.first_line, land, water, histograms)
    return histograms


def thresholds_of(histograms: NDArray[Any]) -> tuple[int, ...]:
    return tuple(percentile(histogram, _HIGH) + int(22.5 * _PER_PERCENT) for histogram in histograms)


def classify(block: Screened, background: Background, thresholds: tuple[int, ...]) -> Classified:
    classes = np.zeros(block.shape, np.uint8)
    temperatures, by_row = np.empty(block.codes.size + 1, np.uint16), np.zeros(block.shape[0], np.int64)
    limits = (-1,) * 4 if background.overcast else thresholds
    planes, spans = _planes(block, background), read_only(block.spans)
    _classify(planes, spans, limits, background.cold, classes, temperatures, by_row)
    return Classified(classes, temperatures[: by_row.sum()].copy(), by_row)


@inline
def _held(value: np.float32) -> np.int32:
    value = value if value > 0 else _F(0)
    return np.int32((value if value < _F(_PROBABILITIES - 1) else _F(_PROBABILITIES - 1)) + _F(0.5))


@inline
def _probabilities(planes: Any, at: int, count: int, oli_alone: bool, land: Any, water: Any) -> None:
    codes, brightness, kelvin, cirrus = planes[0][at:], planes[1][at:], planes[2][at:], planes[3][at:]
    terms = planes[4]
    land0, land1, water0, water1 = terms[0, 0], terms[0, 1], terms[1, 0], terms[1, 1]
    land_alone, water_alone, cirrus0, cirrus1 = terms[2, 0], terms[3, 0], terms[4, 0], terms[4, 1]
    for i in range(count):
        alone = oli_alone | (kelvin[i] == UNKNOWN)
        over_land, over_water = land0 + land1 * _F(kelvin[i]), water0 + water1 * _F(kelvin[i])
        over_land, over_water = land_alone if alone else over_land, water_alone if alone else over_water
        thin = cirrus0 + cirrus1 * _F(cirrus[i])
        factor = _F(np.int32(codes[i] >> FACTOR_SHIFT))
        land[i] = _held(factor * (over_land if over_land > 0 else _F(0)) + thin)
        water[i] = _held(_F(brightness[i]) * (over_water if over_water > 0 else _F(0)) + thin)


@kernel
def _count(planes: Any, spans: Any, first_line: int, all_are_land: bool, all_are_water: bool, histograms: Any) -> None:
    width = 0
    for row in range(len(spans)):
        width = max(width, spans[row, 1] - spans[row, 0])
    land, water = np.empty(width, np.uint16), np.empty(width, np.uint16)
    for row in range(len(spans)):
        count, at = spans[row, 1] - spans[row, 0], spans[row, 2]
        codes, kelvin = planes[0][at:], planes[2][at:]
        for again in range(2 if (first_line + row) % _SAMPLED_LINES == 0 else 1):
            _probabilities(planes, at, count, again == 1, land, water)
            for i in range(count):
                unknown = kelvin[i] == UNKNOWN
                if codes[i] & (IS_VALID | IS_POTENTIAL) == IS_VALID and not (again and unknown):
                    kind, weight = np.uint8(_OLI_ALONE * (again | unknown)), _SAMPLED_LINES if again else 1
                    wet = codes[i] & IS_WATER != 0
                    if all_are_land or not wet:
                        histograms[kind + LAND, land[i]] += weight
                    if all_are_water or wet:
                        histograms[kind + WATER, water[i]] += weight


@kernel
def _classify(planes: Any, spans: Any, limits: Any, cold: int, classes: Any, clouds: Any, by_row: Any) -> None:
    over_land, over_water, over_land_alone, over_water_alone = limits
    land, water = np.empty(classes.shape[1], np.uint16), np.empty(classes.shape[1], np.uint16)
    found = 0
    for row in range(len(spans)):
        first, count, at = spans[row, 0], spans[row, 1] - spans[row, 0], spans[row, 2]
        _probabilities(planes, at, count, False, land, water)
        codes, kelvin, out = planes[0][at:], planes[2][at:], classes[row, first:]
        for i in range(count):
            code, known = codes[i], kelvin[i] != UNKNOWN
            above_land = np.int32(land[i] - (over_land if known else over_land_alone))
            above_water = np.int32(water[i] - (over_water if known else over_water_alone))
            margin = above_water if code & IS_WATER else above_land
            potential = code & IS_POTENTIAL != 0
            cloud = (potential & (margin > 0)) | ((kelvin[i] < cold) & known & (code != 0))
            doubtful = potential & (margin > -10 * _PER_PERCENT)
            out[i] = (code & _KEPT) | (bits.CLOUD if cloud else bits.DOUBTFUL if doubtful else 0)
        before = found
        for i in range(count):
            clouds[np.uint64(found)] = kelvin[i]
            found += out[i] & bits.CLOUD != 0
        by_row[row] = found - before
