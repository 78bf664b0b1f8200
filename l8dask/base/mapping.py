"""Files mapped into memory."""

from __future__ import annotations

import ctypes
import mmap
import os
import weakref
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


def mapped(descriptor: int, start: int, stop: int) -> NDArray[np.uint8]:
    """Read-only. Python's own map would keep a file open, and a product has more parts than a process may have open."""
    base = start - start % mmap.ALLOCATIONGRANULARITY
    if os.name != "posix":
        content = mmap.mmap(descriptor, stop - base, access=mmap.ACCESS_READ, offset=base)
        return np.frombuffer(content, np.uint8)[start - base :]
    return np.asarray(_Map(descriptor, base, stop - base))[start - base :]


class _Map:
    def __init__(self, descriptor: int, offset: int, size: int) -> None:
        address = _libc().mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, offset)
        if address == ctypes.c_void_p(-1).value:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        self.__array_interface__ = {"version": 3, "typestr": "|u1", "shape": (size,), "data": (address, True)}
        # Other threads may still be reading it as the process ends.
        weakref.finalize(self, _libc().munmap, address, size).atexit = False


@cache
def _libc() -> Any:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long
    libc.munmap.argtypes = ctypes.c_void_p, ctypes.c_size_t
    return libc
