"""Zlib streams, made fast."""

from __future__ import annotations

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray


def deflate_planes(planes: NDArray[np.uint8]) -> bytes:
    return isal_zlib.compress(planes, 1)


def deflate_words(words: NDArray[np.uint16]) -> bytes:
    return isal_zlib.compress(words, 1)
