"""Seeded random fields that repeat, so that a landscape of any size needs little memory."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

SIZE = 1024
COARSE_CELL, FINE_CELL = 240.0, 30.0  # metres
# The channels of the coarse texture and of the fine one.
ALTITUDE, MOISTURE, SHADING, CLOUD, RELIEF = range(5)
GRAIN, CROPS = range(2)
Texture = NDArray[np.float32]


@lru_cache(maxsize=2)
def textures(seed: int) -> tuple[Texture, Texture]:
    """(row, column, channel). Each channel has mean 0 and deviation 1, but `RELIEF` runs from 0 to 1."""
    random = np.random.default_rng(seed)

    def field(slope: float, longest: float, shortest: float = 3.0, values: np.ndarray | None = None) -> Texture:
        """A power-law spectrum between two wavelengths in cells."""
        noise = random.standard_normal((SIZE, SIZE), np.float32) if values is None else values
        frequency = np.hypot(fft.fftfreq(SIZE)[:, None], fft.rfftfreq(SIZE)).astype(np.float32)
        shape = np.hypot(frequency, np.float32(1 / longest)) ** -slope * np.exp(-((frequency * shortest) ** 2))
        return _standard(fft.irfft2(fft.rfft2(noise) * shape))

    altitude, relief = field(1.9, 350), field(2.2, 90, 12)
    shading = _standard(np.roll(altitude, (1, 1), (0, 1)) - np.roll(altitude, (-1, -1), (0, 1)))
    coarse = [altitude, field(1.4, 200), shading, field(1.7, 70), (relief - relief.min()) / np.ptp(relief)]
    parcels = [np.cumsum(random.random(SIZE) < 1 / width) for width in (14, 22)]
    crops = random.standard_normal((SIZE, SIZE), np.float32)[parcels[0][:, None], parcels[1]]
    fine = [field(1.1, 60, 2.5), field(0, 1, 2.5, crops)]
    return np.stack(coarse, axis=-1), np.stack(fine, axis=-1)


def _standard(values: np.ndarray) -> Texture:
    return ((values - values.mean()) / values.std()).astype(np.float32)
