"""Filters for small images, as products of matrices. Importing scipy's would stall every thread for 0.3 s."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from l8dask.geometry.instrument import Floats

_SIGMAS = 3


def blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    """Under a Gaussian, with the image reflected at its edges. float32 stays so."""
    down, across = (_gaussian(size, sigma, image.dtype == np.float32) for size in image.shape)
    return down @ image @ across.T


def spline_coefficients(image: Floats) -> Floats:
    """Of the cubic B-spline through the pixels, mirrored about the outermost ones."""
    return _spline_inverse(image.shape[0]) @ image @ _spline_inverse(image.shape[1]).T


@lru_cache(maxsize=32)
def _gaussian(size: int, sigma: float, single: bool) -> np.ndarray:
    reach = int(_SIGMAS * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    matrix = _matrix(np.pad(np.arange(size), reach, "symmetric"), taps / taps.sum())
    return matrix.astype(np.float32) if single else matrix


@lru_cache(maxsize=32)
def _spline_inverse(size: int) -> Floats:
    return np.linalg.inv(_matrix(np.pad(np.arange(size), 1, "reflect"), np.array([1, 4, 1]) / 6))


def _matrix(padded: np.ndarray, taps: Floats) -> Floats:
    """`padded` numbers the pixel that stands at each place of a padded row."""
    rows = np.arange(len(padded) - len(taps) + 1)
    matrix = np.zeros((len(rows), len(rows)))
    for shift, tap in enumerate(taps):
        matrix[rows, padded[rows + shift]] += tap
    return matrix
