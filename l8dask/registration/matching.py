"""Finding a chip in one or more images, to a small fraction of a pixel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from l8dask.geometry.instrument import Floats
from l8dask.registration.filters import blurred, spline_coefficients

_PEAK_RADIUS = 3


@dataclass(frozen=True)
class Match:
    # Where the chip lies in the images, from their middle.
    line: float
    sample: float
    # The share of the chip's variance that the images explain there, and at the best place elsewhere.
    strength: float
    rival: float


def detail(image: NDArray[np.floating], fine: float, coarse: float) -> Floats:
    """What lies between two scales, in pixels. Fill takes the mean's place."""
    known = np.isfinite(image)
    level = np.where(known, image - (image[known].mean() if known.any() else 0), 0).astype(np.float32)
    return np.subtract(blurred(level, fine), blurred(level, coarse), dtype=np.float64)


def find(chip: Floats, images: Floats) -> Match | None:
    """Search (image, line, sample) for the place where a weighted sum of the images best gives the chip.

    The weights are free, so neither scale nor sign matters. None if the best place is at the search's edge.
    """
    chip = chip - chip.mean()
    energy, (lines, samples) = float((chip * chip).sum()), np.subtract(images.shape[1:], chip.shape) + 1
    if not energy > 0:
        return None
    spectra = fft.rfft2(images) * np.conj(fft.rfft2(chip, images.shape[1:]))
    cross = np.moveaxis(fft.irfft2(spectra, images.shape[1:])[:, :lines, :samples], 0, -1)
    sums = _box_sums(images, chip.shape)
    spread = _box_sums(images[:, None] * images, chip.shape) - sums[:, None] * sums / chip.size
    spread = np.moveaxis(spread, (0, 1), (2, 3))
    spread = spread + np.eye(len(images)) * (spread * 1e-6 + 1e-9 * np.abs(spread).max() + 1e-30)
    weights = cross / spread[..., 0] if len(images) == 1 else np.linalg.solve(spread, cross[..., None])[..., 0]
    explained = (weights * cross).sum(axis=-1) / energy
    line, sample = np.unravel_index(np.argmax(explained), explained.shape)
    if not (_PEAK_RADIUS <= line < lines - _PEAK_RADIUS and _PEAK_RADIUS <= sample < samples - _PEAK_RADIUS):
        return None
    strength = float(explained[line, sample])
    offset = _refine(chip, np.tensordot(weights[line, sample], images, 1), int(line), int(sample))
    explained[line - _PEAK_RADIUS : line + _PEAK_RADIUS + 1, sample - _PEAK_RADIUS : sample + _PEAK_RADIUS + 1] = 0
    if offset is None:
        return None
    return Match(
        line + offset[0] - (lines - 1) / 2, sample + offset[1] - (samples - 1) / 2, strength, float(explained.max())
    )


def _box_sums(values: Floats, shape: tuple[int, ...]) -> Floats:
    total = np.zeros((*values.shape[:-2], values.shape[-2] + 1, values.shape[-1] + 1))
    total[..., 1:, 1:] = values.cumsum(axis=-2).cumsum(axis=-1)
    h, w = shape
    return total[..., h:, w:] - total[..., :-h, w:] - total[..., h:, :-w] + total[..., :-h, :-w]


def _refine(chip: Floats, image: Floats, line: int, sample: int) -> Floats | None:
    """Least squares on shift and gain, from the whole-pixel match. A fitted parabola would favour whole pixels."""
    margin = _PEAK_RADIUS
    spline = spline_coefficients(
        image[line - margin : line + chip.shape[0] + margin, sample - margin : sample + chip.shape[1] + margin]
    )
    offset = np.zeros(2)
    for _ in range(6):
        (down, down_slope), (across, across_slope) = (
            _spline_matrices(size, margin + at) for size, at in zip(chip.shape, offset, strict=True)
        )
        rows = down @ spline
        terms = [rows @ across.T, down_slope @ spline @ across.T, rows @ across_slope.T, np.ones_like(chip)]
        design = np.reshape(terms, (4, -1))
        gain, *moves, _ = np.linalg.lstsq(design @ design.T, design @ chip.ravel(), rcond=None)[0]
        if not gain > 0:
            return None
        step = np.array(moves) / gain
        offset += step
        if np.abs(offset).max() > 1.5:
            return None
        if np.abs(step).max() < 0.005:
            break
    return offset


def _spline_matrices(size: int, start: float) -> tuple[Floats, Floats]:
    """What takes cubic B-spline coefficients to values, and to slopes, at `start`, `start` + 1 and so on."""
    signed = start - np.arange(1 - size, size + 2 * _PEAK_RADIUS)
    outer, inner = (np.maximum(reach - np.abs(signed), 0) for reach in (2, 1))
    values, slopes = (outer**3 - 4 * inner**3) / 6, -np.sign(signed) * (outer**2 - 4 * inner**2) / 2
    diagonals = size - 1 + np.arange(size + 2 * _PEAK_RADIUS) - np.arange(size)[:, None]
    return values[diagonals], slopes[diagonals]
