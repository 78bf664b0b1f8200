"""Matching each cloud to its shadow, by trying heights until its outline falls on dark ground."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import inline, kernel
from l8dask.scene.quality.bits import CLOUD, DARK, DOUBTFUL, SHADOW, VALID, Classes
from l8dask.scene.quality.lighting import Lighting
from l8dask.scene.quality.objects import cloud_objects
from l8dask.scene.quality.screening import UNKNOWN, Plane

_SMALLEST = 10  # pixels
_LOWEST, _HIGHEST = 200.0, 12000.0  # metres
# Metres per hundredth of a kelvin: dry air below the cloud, and moist air within it.
_DRY, _MOIST = 10 / 9.8, 10 / 6.5
_RIM = 3  # pixels at a cloud's edge, which are too thin to have its temperature
# A large cloud is matched on every nth pixel, with at least this many of them and at most this n.
_SAMPLE, _SPARSEST = 1024, 31
_OWN = CLOUD | DOUBTFUL  # never set together otherwise, so they can mark the cloud in hand


def cast_shadows(
    classes: Classes, temperatures: Plane, ground: tuple[int, int] | None, lighting: Lighting, valid: int
) -> None:
    """Set SHADOW in `classes`. `temperatures` are the cloud pixels', and `ground` the clear land's range."""
    runs, starts = cloud_objects(classes)
    sizes = np.add.reduceat(runs[:, 2], starts[:-1], dtype=np.int64)
    low, high = (-np.inf, np.inf) if ground is None else ground
    strides = (sizes // _SAMPLE - 1 | 1).clip(1, _SPARSEST)
    points = np.empty((4, int((sizes // strides).max()) + 1), np.float32)
    objects = np.stack([starts[:-1], starts[1:], sizes, strides], axis=1)[sizes >= _SMALLEST]
    search = np.array([low, high, lighting.height_step, valid])
    _match(classes, runs, objects, temperatures, search, np.array(lighting.throw, np.float64), points)


@inline
def _base_temperature(runs: Any, size: int, temperatures: Plane, histogram: Any) -> int:
    """The percentile that leaves out the rim, as if the cloud were round. UNKNOWN if TIRS saw none of it."""
    radius = np.sqrt(size / (2 * np.pi))
    coldest, warmest = 65535, 0
    for run in range(len(runs)):
        for value in temperatures[runs[run, 3] : runs[run, 3] + runs[run, 2]]:
            histogram[value] += 1
            coldest, warmest = min(coldest, 65535 if value == UNKNOWN else value), max(warmest, value)
    rank = max((size - histogram[UNKNOWN]) * (max(radius - _RIM, 0.0) / radius) ** 2, 1.0)
    histogram[UNKNOWN] = 0
    base, counted = UNKNOWN, 0
    for level in range(coldest, warmest + 1):
        base = level if counted < rank else base
        counted += histogram[level]
        histogram[level] = 0
    return base


@inline
def _rise(base: int, temperature: int) -> float:
    return 0.0 if temperature == UNKNOWN else max(base - temperature, 0) * _MOIST


@inline
def _throw(throw: Any, axis: int, row: int, column: int) -> float:
    return throw[axis, 0] + throw[axis, 1] * row + throw[axis, 2] * column


@inline
def _toggle_own(classes: Classes, runs: Any) -> None:
    for run in range(len(runs)):
        pixels = classes[runs[run, 0], runs[run, 1] :]
        for i in range(runs[run, 2]):
            pixels[i] ^= DOUBTFUL


@inline
def _similarity(classes: Classes, points: Any, count: int, height: np.float32, scores: Any) -> float:
    """The share of the projected cloud that is on potential shadow, another cloud, fill or off the scene."""
    lines, samples = classes.shape
    score = 0
    for i in range(count):
        row, column = points[0, i] + height * points[2, i], points[1, i] + height * points[3, i]
        inside = (row >= 0) & (row < lines) & (column >= 0) & (column < samples)
        score += scores[classes[np.uint32(row), np.uint32(column)] if inside else 0]
    return (score & 0xFFFFFFFF) / max(score >> 32, 1)


@kernel
def _match(
    classes: Classes, all_runs: Any, objects: Any, temperatures: Plane, search: Any, throw: Any, points: Any
) -> None:
    low, high, step, valid = search[0], search[1], search[2], search[3]
    lines, samples = classes.shape
    histogram = np.empty(65536, np.int32)
    histogram[:] = 0
    scores = np.empty(256, np.int64)  # by class: whether it counts in the upper half, matches in the lower
    for byte in range(256):
        scores[byte] = 0 if byte & _OWN == _OWN else (1 << 32) + (byte & (VALID | CLOUD | DARK) != VALID)
    for number in range(len(objects)):
        runs, size, stride = (all_runs[objects[number, 0] : objects[number, 1]], objects[number, 2], objects[number, 3])
        base = _base_temperature(runs, size, temperatures, histogram)
        count = skip = 0
        for run in range(len(runs)):
            row, first, length, at = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
            while skip < length:
                rise = _rise(base, temperatures[at + skip])
                down, across = _throw(throw, 0, row, first + skip), _throw(throw, 1, row, first + skip)
                points[0, count], points[1, count] = (row + 0.5 + rise * down, first + skip + 0.5 + rise * across)
                points[2, count], points[3, count] = down, across
                count += 1
                skip += stride
            skip -= length

        enough, patience = (0.1, 0.98) if size > 0.1 * valid else (0.3, 0.95)
        height, ceiling = max(_LOWEST, (low - base) * _DRY), min(_HIGHEST, (high - base) * 10)
        if base == UNKNOWN:
            height, ceiling = _LOWEST, _HIGHEST
        best = best_height = 0.0
        _toggle_own(classes, runs)
        while height <= ceiling and best < 0.95:
            similarity = _similarity(classes, points, count, np.float32(height), scores)
            if similarity > best:
                best, best_height = similarity, height
            elif similarity < patience * best:
                if best > enough:
                    break
                best = 0.0
            height += step
        _toggle_own(classes, runs)
        if best <= enough:
            continue

        for run in range(len(runs)):
            row, first, at = runs[run, 0], runs[run, 1], runs[run, 3]
            for i in range(runs[run, 2]):
                height = best_height + _rise(base, temperatures[np.uint64(at + i)])
                y = row + 0.5 + height * _throw(throw, 0, row, first + i)
                x = first + i + 0.5 + height * _throw(throw, 1, row, first + i)
                if (y >= 0) & (y < lines) & (x >= 0) & (x < samples):
                    classes[np.uint32(y), np.uint32(x)] |= SHADOW


def mark_dark(classes: Classes, deep: NDArray[np.uint8], step: int) -> None:
    """Set DARK from packed bits that stand for `step` x `step` pixels each."""
    bit_of_byte = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    widened = bit_of_byte.repeat(step, axis=1) * np.uint8(DARK)
    for top in range(0, len(deep), 128):
        strip = deep[top : top + 128]
        dark = widened.take(strip, axis=0).reshape(len(strip), -1)[:, : classes.shape[1]]
        for phase in range(step):
            rows = classes[top * step + phase : (top + 128) * step : step]
            rows |= dark[: len(rows)]
