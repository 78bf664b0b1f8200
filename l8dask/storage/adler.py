"""The checksum that ends a zlib stream (RFC 1950), for kernels."""

from __future__ import annotations

import numpy as np
from numba import int64, uint16, uint32
from numpy.typing import NDArray

from l8dask.base.jit import subroutine
from l8dask.base.vectors import LANES, filled, lane, load_wide, view

_MODULUS, _VECTOR = 65521, 4 * LANES
# The most bytes whose running sums fit in lanes of 16 bits, and of 32.
_GROUP, _SEGMENT = 16 * _VECTOR, 2048 * _VECTOR


@subroutine
def adler32(data: NDArray[np.uint8]) -> int:
    first, second, whole = 1, 0, len(data) & -_GROUP
    for start in range(0, whole, _SEGMENT):
        stop = min(start + _SEGMENT, whole)
        # The sums of each of a lane's four bytes, and the sum of all the sums before each vector.
        a = b = c = d = earlier = filled(uint32(0))
        for group in range(start, stop, _GROUP):
            even = odd = running = filled(uint16(0))
            for at in range(group, group + _GROUP, _VECTOR):
                pairs = view(load_wide(data, at), uint16)
                running, even, odd = running + even + odd, even + (pairs & 255), odd + (pairs >> 8)
            evens, odds, within = view(even, uint32), view(odd, uint32), view(running, uint32)
            earlier += (a + b + c + d << 4) + (within & 0xFFFF) + (within >> 16)
            a, b, c, d = a + (evens & 0xFFFF), b + (odds & 0xFFFF), c + (evens >> 16), d + (odds >> 16)
        second += (stop - start) * first
        totals, later = a + b + c + d, b + c * 2 + d * 3
        for i in range(LANES):
            total = int64(lane(totals, i))
            first += total
            second += _VECTOR * int64(lane(earlier, i)) + (_VECTOR - 4 * i) * total - int64(lane(later, i))
        first, second = first % _MODULUS, second % _MODULUS
    for byte in data[whole:]:
        first += byte
        second += first
    return second % _MODULUS << 16 | first % _MODULUS
