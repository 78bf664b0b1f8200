"""Long lists of decimal numbers, read in a tenth of Python's time and to the same bits."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import brief_kernel

# Both a whole number of so many digits and these powers are exact, so one operation rounds rightly (Clinger, 1990).
_MOST_DIGITS, _POWERS = 15, np.array([float(10**power) for power in range(23)])
_COMMA, _POINT, _PLUS, _MINUS, _ZERO, _E, _SPACE = b",.+-0e "


def floats_in(text: str) -> list[float] | None:
    """Numbers with commas between them. None unless all are plain and short."""
    out = np.empty(len(text) // 2 + 1)
    count = _parse(np.frombuffer(f"{text},".encode(), np.uint8), out)
    return out[:count].tolist() if count else None


@brief_kernel
def _parse(text: NDArray[np.uint8], out: NDArray[np.float64]) -> int:
    """The text ends with a comma, at which every loop here stops."""
    at = count = 0
    while at < len(text):
        while text[at] == _SPACE or 9 <= text[at] <= 13:
            at += 1
        sign = -1.0 if text[at] == _MINUS else 1.0
        at += text[at] == _MINUS or text[at] == _PLUS
        whole, digits, point = 0, 0, -1
        while 0 <= text[at] - np.int64(_ZERO) <= 9 or (text[at] == _POINT and point < 0):
            if text[at] == _POINT:
                point = digits
            else:
                whole, digits = 10 * whole + text[at] - _ZERO, digits + 1
            at += 1
        power = point - digits if point >= 0 else 0
        if text[at] | 32 == _E:
            direction, exponent = -1 if text[at + 1] == _MINUS else 1, -1
            at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
            while 0 <= text[at] - np.int64(_ZERO) <= 9 and exponent < 100:
                exponent, at = 10 * max(exponent, 0) + text[at] - _ZERO, at + 1
            power = power + direction * exponent if exponent >= 0 else len(_POWERS)
        while text[at] == _SPACE or 9 <= text[at] <= 13:
            at += 1
        if text[at] != _COMMA or not 0 < digits <= _MOST_DIGITS or abs(power) >= len(_POWERS):
            return 0
        out[count] = sign * (whole * _POWERS[power] if power > 0 else whole / _POWERS[-power])
        at, count = at + 1, count + 1
    return count
