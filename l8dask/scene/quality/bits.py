"""QA_PIXEL's bits (LSDS-1822, table 3-3), and the byte per pixel from which they are made."""

from __future__ import annotations

from enum import IntFlag
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import lean_kernel
from l8dask.scene.coordinates import placed


class PixelFlag(IntFlag):
    FILL = 1
    DILATED_CLOUD = 2
    CIRRUS = 4
    CLOUD = 8
    CLOUD_SHADOW = 16
    SNOW = 32
    CLEAR = 64
    WATER = 128


# The lower of each confidence's two bits, and their values.
CONFIDENCE_BITS = {"cloud": 8, "cloud_shadow": 10, "snow": 12, "cirrus": 14}
LOW, MEDIUM, HIGH = 1, 2, 3

# The working byte. DARK is potential shadow until the matching is done; its bit then serves for dilation.
VALID, DOUBTFUL, CLOUD, SNOW, WATER, CIRRUS, DARK, SHADOW = (1 << bit for bit in range(8))
Classes = NDArray[np.uint8]


def flag_attrs() -> dict[str, Any]:
    """The CF description of the bits."""
    flags = [(str(flag.name).lower(), flag.value, flag.value) for flag in PixelFlag]
    for subject, bit in CONFIDENCE_BITS.items():
        levels = {"low": LOW, "medium": MEDIUM, "high": HIGH} if subject == "cloud" else {"low": LOW, "high": HIGH}
        flags += [(f"{subject}_confidence_{name}", 3 << bit, level << bit) for name, level in levels.items()]
    meanings, masks, values = zip(*flags, strict=True)
    return {
        "long_name": "pixel quality",
        "flag_masks": np.array(masks, np.uint16),
        "flag_values": np.array(values, np.uint16),
        "flag_meanings": " ".join(meanings),
        **placed(int(PixelFlag.FILL)),
    }


def _quality_of(byte: int, has_cirrus: bool) -> int:
    if not byte & VALID:
        return PixelFlag.FILL
    # As in the USGS's products, a pixel is one thing only, and the first of these wins.
    kinds = {CLOUD: PixelFlag.CLOUD, SHADOW: PixelFlag.CLOUD_SHADOW, SNOW: PixelFlag.SNOW, WATER: PixelFlag.WATER}
    flags = next((flag for bit, flag in kinds.items() if byte & bit), PixelFlag(0))
    if not byte & CLOUD:
        flags |= PixelFlag.DILATED_CLOUD if byte & DARK else PixelFlag.CLEAR
    if byte & CIRRUS:
        flags |= PixelFlag.CIRRUS
    levels = {name: HIGH if flags & PixelFlag[name.upper()] else LOW for name in CONFIDENCE_BITS}
    if byte & DOUBTFUL:
        levels["cloud"] = MEDIUM
    if not has_cirrus:
        del levels["cirrus"]
    return int(flags) | sum(level << CONFIDENCE_BITS[name] for name, level in levels.items())


@cache
def _quality_table(has_cirrus: bool) -> NDArray[np.uint16]:
    return np.array([_quality_of(byte, has_cirrus) for byte in range(256)], np.uint16)


@lean_kernel
def _look_up(classes: Classes, table: NDArray[np.uint16], out: NDArray[np.uint16]) -> None:
    for i in range(classes.size):
        out[i] = table[classes[i]]


def _grown(classes: Classes, lines: tuple[int, int], samples: tuple[int, int], bit: int, reach: int) -> Classes:
    """A window of one bit, set wherever it is set within `reach` lines and samples."""
    top, left = max(lines[0] - reach, 0), max(samples[0] - reach, 0)
    grown = classes[top : lines[1] + reach, left : samples[1] + reach] & np.uint8(bit)
    for view in (grown, grown.T) if grown.any() else ():
        before = view.copy(order="K")
        for shift in range(1, reach + 1):
            view[shift:] |= before[:-shift]
            view[:-shift] |= before[shift:]
    return grown[lines[0] - top : lines[1] - top, samples[0] - left : samples[1] - left]


def quality_block(
    classes: Classes,
    lines: tuple[int, int],
    samples: tuple[int, int],
    dilations: tuple[int, int],
    has_cirrus: bool,
    unassessed: NDArray[np.uint8] | None,
) -> NDArray[np.uint16]:
    """One window of QA_PIXEL from the whole scene's classes. `dilations` are the cloud's and the shadow's.

    `unassessed` is packed bits: imagery that was kept from the tests, and so is neither fill nor clear.
    """
    final = classes[slice(*lines), slice(*samples)] & np.uint8(255 - DARK)
    final |= _grown(classes, lines, samples, CLOUD, dilations[0]) * np.uint8(DARK // CLOUD)
    final |= _grown(classes, lines, samples, SHADOW, dilations[1])
    out = np.empty(final.shape, np.uint16)
    _look_up(final.reshape(-1), _quality_table(has_cirrus), out.reshape(-1))
    if unassessed is not None:
        out.reshape(-1)[np.unpackbits(unassessed, count=out.size).view(bool)] = 0
    return out


def unassessed_block(*bands: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """Without daylight or the bands for it, no class and no confidence is set."""
    valid = bands[0] != 0
    for band in bands[1:]:
        valid &= band != 0
    return valid * np.uint16(PixelFlag.CLEAR - PixelFlag.FILL) + np.uint16(PixelFlag.FILL)
