"""Settings for a process that is ours alone, which a library has no right to make."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
from contextlib import suppress

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3


def prepare() -> None:
    # Each task has a core to itself, and BLAS's own threads would only spin beside it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million objects and no garbage: collecting among them costs a fifth of the start-up.
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)
    with suppress(OSError, AttributeError, TypeError):
        # glibc would hand each block's memory back to the system, and the next block would fault it in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TOP_PAD, 64 << 20)
        mallopt(_TRIM_THRESHOLD, 192 << 20)
