"""CFMask's first pass: the spectral tests, which reduce a block's eight bands to five bytes a pixel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import inline, kernel, lean_kernel

BANDS_NEEDED = ("B2", "B3", "B4", "B5", "B6", "B7")
# A pixel's code: these flags, and above them the spectral factor of its probability over land.
IS_VALID, IS_POTENTIAL, IS_SNOW, IS_WATER, IS_CIRRUS = 1, 2, 8, 16, 32
FACTOR_SHIFT, FACTOR_ONE, BRIGHTNESS_ONE = 6, 1023, 255
FREEZING = 27315  # temperatures are in hundredths of a kelvin
TEMPERATURES = 40960
UNKNOWN = 0  # the temperature where TIRS has none, which passes each test that asks for cold
LEVEL_SHIFT = 2  # basins are filled in steps of 4 DN, about the 0.0001 of reflectance that CFMask keeps
LEVELS = 65536 >> LEVEL_SHIFT
LOWEST_LEVEL = 2  # 0 is fill, and filling the basins needs 1
HIGH_CIRRUS = 0.02
_F = np.float32
Plane = NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class Scaling:
    """What turns a scene's DN into the units of the tests."""

    reflectance: NDArray[np.float32]  # gain and offset, over the sine of the sun's elevation: B2 to B7, B9
    temperature: Plane  # by DN of band 10
    cirrus_test: bool


@dataclass(frozen=True, eq=False)
class Screened:
    """A block's pixels, row after row. The fill at either end of a row is not stored."""

    shape: tuple[int, int]
    first_line: int  # in the scene
    spans: NDArray[np.int64]  # by row: first sample, the one after the last, and place in the arrays below
    codes: Plane
    brightness: NDArray[np.uint8]  # the spectral factor of the probability over water
    temperature: Plane
    cirrus: Plane | None  # DN, when the cirrus test is on

    @property
    def nbytes(self) -> int:
        return self.codes.size * (5 if self.cirrus is None else 7)


@dataclass(frozen=True, eq=False)
class ClearSky:
    """Histograms of the clear pixels, over land and over water."""

    valid: int
    temperature: NDArray[Any]  # (surface, temperature)
    levels: NDArray[Any]  # (NIR or SWIR 1, surface, level)

    def __add__(self, other: ClearSky) -> ClearSky:
        return ClearSky(self.valid + other.valid, self.temperature + other.temperature, self.levels + other.levels)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous read-only view. Arrays from another worker are so, and a kernel should see one type."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def screen(
    scaling: Scaling, origin: tuple[int, int], step: int, *bands: Plane
) -> tuple[Screened, ClearSky, Plane, Plane]:
    """`bands` are B2 to B7, B9 and B10. NIR and SWIR 1 come back as levels, at every `step`th pixel."""
    bands = tuple(read_only(band) for band in bands)
    lines, samples = bands[0].shape
    seen = bands[0] != 0
    first = seen.argmax(axis=1)
    stop = np.where(seen.any(axis=1), samples - seen[:, ::-1].argmax(axis=1), 0)
    spans = np.stack([first, stop, np.cumsum(stop - first) - (stop - first)], axis=1).astype(np.int64)
    count = int((stop - first).sum())
    codes, temperature = np.empty(count, np.uint16), np.empty(count, np.uint16)
    brightness = np.empty(count, np.uint8)
    line0, sample0 = (-start % step for start in origin)
    lattice = len(range(line0, lines, step)), len(range(sample0, samples, step))
    nir, swir = np.zeros(lattice, np.uint16), np.zeros(lattice, np.uint16)
    temperatures, levels = np.zeros((2, TEMPERATURES), np.int32), np.zeros((2, 2, LEVELS), np.int32)
    limit = _F(0.01 if scaling.cirrus_test else np.inf)
    scale, table = read_only(scaling.reflectance), read_only(scaling.temperature)
    _screen(bands, scale, table, limit, spans, codes, brightness, temperature)
    valid = _count(codes, temperature, temperatures)
    for band, plane, histogram in zip(bands[3:5], (nir, swir), levels, strict=True):
        _sample(band, spans, codes, line0, sample0, step, plane, histogram)
    cirrus = None
    if scaling.cirrus_test:
        cirrus = np.concatenate([row[a:b] for row, a, b in zip(bands[6], first, stop, strict=True)])
    screened = Screened((lines, samples), origin[0], spans, codes, brightness, temperature, cirrus)
    return screened, ClearSky(valid, temperatures, levels), nir, swir


@inline
def _index(a: np.float32, b: np.float32) -> np.float32:
    return (a - b) / (a + b) if a + b != 0 else _F(0.01)


@inline
def _larger(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@kernel
def _screen(
    bands: Any, scale: Any, table: Plane, cirrus_limit: Any, spans: Any, codes: Plane, wet: Any, kelvin: Plane
) -> None:
    # One band at a time into a buffer: with few arrays in each loop, the compiler vectorises them all.
    values = np.empty((7, bands[0].shape[1]), np.float32)
    valid = np.empty(bands[0].shape[1], np.int32)
    for row in range(len(spans)):
        first, stop, at = spans[row, 0], spans[row, 1], spans[row, 2]
        count = stop - first
        code, bright, temperature = codes[at:], wet[at:], kelvin[at:]
        dn = bands[7][row, first:]
        for i in range(count):
            temperature[i] = table[dn[i]]
            valid[i] = 1
        for k in range(7):
            dn, gain, offset = bands[k][row, first:], scale[k, 0], scale[k, 1]
            for i in range(count):
                values[k, i] = _F(dn[i]) * gain + offset
                valid[i] = valid[i] if dn[i] != 0 else 0
        for i in range(count):
            blue, green, red, nir = values[0, i], values[1, i], values[2, i], values[3, i]
            swir1, swir2, cirrus = values[4, i], values[5, i], values[6, i]
            ndvi, ndsi = _index(nir, red), _index(green, swir1)
            mean = (blue + green + red) * _F(1 / 3)
            whiteness = (abs(blue - mean) + abs(green - mean) + abs(red - mean)) / _larger(mean, _F(1e-9))
            potential = (ndsi < _F(0.8)) & (ndvi < _F(0.8)) & (swir2 > _F(0.03)) & (whiteness < _F(0.7))
            potential &= (temperature[i] < FREEZING + 2700) & (blue - _F(0.5) * red > _F(0.08))
            potential &= (swir1 > 0) & (nir > _F(0.75) * swir1)
            potential |= cirrus > cirrus_limit
            snow = (ndsi > _F(0.15)) & (nir > _F(0.11)) & (green > _F(0.1)) & (temperature[i] < FREEZING + 1000)
            water = ((ndvi < _F(0.01)) & (nir < _F(0.11))) | ((ndvi > 0) & (ndvi < _F(0.1)) & (nir < _F(0.05)))
            factor = _larger(_F(1) - _larger(_larger(ndvi, ndsi), whiteness), _F(0))
            flags = IS_VALID + IS_POTENTIAL * potential + IS_SNOW * snow + IS_WATER * water
            flags += IS_CIRRUS * (cirrus > _F(HIGH_CIRRUS))
            flags += np.int32(factor * _F(FACTOR_ONE) + _F(0.5)) << FACTOR_SHIFT
            code[i] = flags if valid[i] else 0
        for i in range(count):
            share = _larger(values[4, i] * _F(1 / 0.11), _F(0))
            bright[i] = np.int32((share if share < 1 else _F(1)) * _F(BRIGHTNESS_ONE) + _F(0.5))


@lean_kernel
def _count(codes: Plane, temperature: Plane, histogram: Any) -> int:
    valid = 0
    for i in range(codes.size):
        valid += codes[i] & IS_VALID
        if codes[i] & (IS_VALID | IS_POTENTIAL) == IS_VALID:
            histogram[np.uint8(codes[i] & IS_WATER != 0), temperature[i]] += 1
    return valid


@lean_kernel
def _sample(
    band: Plane, spans: Any, codes: Plane, line0: int, sample0: int, step: int, out: Plane, histogram: Any
) -> None:
    for line in range(out.shape[0]):
        row = line0 + line * step
        first, stop, at = spans[row, 0], spans[row, 1], spans[row, 2]
        for sample in range((first - sample0 + step - 1) // step, (stop - sample0 + step - 1) // step):
            column = sample0 + sample * step
            code = codes[np.uint64(at + column - first)]
            if code & IS_VALID:
                level = np.uint16(max(band[row, np.uint64(column)] >> LEVEL_SHIFT, LOWEST_LEVEL))
                out[line, np.uint64(sample)] = level
                histogram[np.uint8(code & IS_WATER != 0), level] += code & IS_POTENTIAL == 0
