"""A product's two JPEG pictures, from the overviews that its bands already have."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from l8dask.landsat.bands import THERMAL
from l8dask.level1.description import ProductDescription
from l8dask.storage.cog import LEVELS, read_level

# The longest side of each, in pixels.
_SIDES = {"THUMB_LARGE": 1024, "THUMB_SMALL": 300}
_NATURAL = (4, 3, 2)
_BLACK, _WHITE, _GAMMA = 0.02, 0.7, 1.8  # reflectance, with the sun's elevation taken out
_LOWEST_SUN = 3.0  # degrees


def thumbnails(facts: ProductDescription, file_of: Callable[[str], Path]) -> dict[str, bytes]:
    """By role. They are in natural colour, or else of one band in grey. `file_of` gives a band's finished COG."""
    bands = _NATURAL if set(_NATURAL) <= set(facts.bands) else (min(facts.bands),)
    level = min(max(math.ceil(math.log2(max(facts.grid.shape) / _SIDES["THUMB_LARGE"])), 0), LEVELS - 1)
    planes = []
    for band in bands:
        dn = read_level(file_of(f"B{band}"), level)
        planes.append(Image.fromarray(_brightness(dn, band, facts).take(dn)))
    picture, files = Image.merge("RGB", planes * (3 // len(planes))), {}
    for role, side in _SIDES.items():
        picture.thumbnail((side, side), Image.Resampling.BOX)
        picture.save(content := io.BytesIO(), "JPEG", quality=85)
        files[role] = content.getvalue()
    return files


def _brightness(dn: NDArray[Any], band: int, facts: ProductDescription) -> NDArray[np.uint8]:
    """By DN. In daylight the stretch is the same for every product, so that their pictures can be compared."""
    levels, factors = np.arange(65536, dtype=np.float32), facts.bands[band]
    if band not in THERMAL and facts.sun_elevation > _LOWEST_SUN:
        reflectance = levels * factors["reflectance_mult"] + factors["reflectance_add"]
        share = (reflectance / math.sin(math.radians(facts.sun_elevation)) - _BLACK) / (_WHITE - _BLACK)
        share = share.clip(0, 1) ** (1 / _GAMMA)
    else:
        low, high = np.percentile(dn[dn > 0], [1, 99]) if dn.any() else (0, 1)
        share = ((levels - low) / max(high - low, 1)).clip(0, 1)
    return np.where(levels > 0, 255 * share + 0.5, 0).astype(np.uint8)
