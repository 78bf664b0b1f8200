"""MD5 of several files in one pass, each in a lane of a vector (RFC 1321).

A file's blocks must be hashed in turn, and each step waits for the last. Sixteen files take twice the time of one.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import int64, uint32
from numpy.typing import NDArray

from l8dask.base.intrinsics import on_stack, transpose_words
from l8dask.base.jit import inline, lean_kernel
from l8dask.base.vectors import LANES, load, store, where

Words = NDArray[np.uint32]
_BLOCK = 64
_START = np.array([0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476], np.uint32)
_SINES = np.floor(np.abs(np.sin(np.arange(1.0, 65))) * 2**32).astype(np.uint32)


def md5s_of(contents: Sequence[NDArray[np.uint8]]) -> list[str]:
    """Of at most `LANES` files."""
    state = np.repeat(_START[:, None], LANES, axis=1)
    for parts in (contents, list(map(_last_blocks, contents))):
        places, blocks = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
        places[: len(parts)] = [part.ctypes.data for part in parts]
        blocks[: len(parts)] = [len(part) // _BLOCK for part in parts]
        _digest(places, blocks, state)
    return [words.astype("<u4").tobytes().hex() for words in state.T[: len(contents)]]


def _last_blocks(content: NDArray[np.uint8]) -> NDArray[np.uint8]:
    size = len(content)
    padding = b"\x80" + bytes((55 - size) % _BLOCK) + struct.pack("<Q", 8 * size)
    return np.frombuffer(content[size - size % _BLOCK :].tobytes() + padding, np.uint8)


@inline
def _step(own: Any, mixed: Any, last: Any, words: Words, word: int, step: int, turn: int) -> Any:
    added = own + load(words, word % 16 * LANES) + _SINES[step] + mixed
    return last + (added << turn | added >> 32 - turn)


@lean_kernel
def _digest(places: NDArray[np.int64], blocks: NDArray[np.int64], state: Words) -> None:
    """Each lane has so many blocks from an address. One that has ended reads the longest's, to no effect."""
    words, starts, ones = on_stack(16, LANES, uint32), on_stack(1, LANES, int64)[0], 0xFFFFFFFF
    a0, b0, c0, d0 = load(state, 0), load(state, LANES), load(state, 2 * LANES), load(state, 3 * LANES)
    longest = 0
    for lane in range(LANES):
        longest = lane if blocks[lane] > blocks[longest] else longest
    for block in range(blocks[longest]):
        live = load(blocks, 0) > block
        store(starts, 0, where(live, load(places, 0), places[longest]) + _BLOCK * block)
        transpose_words(starts, words)
        a, b, c, d = a0, b0, c0, d0
        for i in range(0, 16, 4):
            a = _step(a, d ^ b & (c ^ d), b, words, i, i, 7)
            d = _step(d, c ^ a & (b ^ c), a, words, i + 1, i + 1, 12)
            c = _step(c, b ^ d & (a ^ b), d, words, i + 2, i + 2, 17)
            b = _step(b, a ^ c & (d ^ a), c, words, i + 3, i + 3, 22)
        for i in range(16, 32, 4):
            a = _step(a, c ^ d & (b ^ c), b, words, 5 * i + 1, i, 5)
            d = _step(d, b ^ c & (a ^ b), a, words, 5 * i + 6, i + 1, 9)
            c = _step(c, a ^ b & (d ^ a), d, words, 5 * i + 11, i + 2, 14)
            b = _step(b, d ^ a & (c ^ d), c, words, 5 * i + 16, i + 3, 20)
        for i in range(32, 48, 4):
            a = _step(a, b ^ c ^ d, b, words, 3 * i + 5, i, 4)
            d = _step(d, a ^ b ^ c, a, words, 3 * i + 8, i + 1, 11)
            c = _step(c, d ^ a ^ b, d, words, 3 * i + 11, i + 2, 16)
            b = _step(b, c ^ d ^ a, c, words, 3 * i + 14, i + 3, 23)
        for i in range(48, 64, 4):
            a = _step(a, c ^ (b | d ^ ones), b, words, 7 * i, i, 6)
            d = _step(d, b ^ (a | c ^ ones), a, words, 7 * i + 7, i + 1, 10)
            c = _step(c, a ^ (d | b ^ ones), d, words, 7 * i + 14, i + 2, 15)
            b = _step(b, d ^ (c | a ^ ones), c, words, 7 * i + 21, i + 3, 21)
        a0, b0, c0, d0 = (
            where(live, a0 + a, a0),
            where(live, b0 + b, b0),
            where(live, c0 + c, c0),
            where(live, d0 + d, d0),
        )
    for row, words_of_all in enumerate((a0, b0, c0, d0)):
        store(state, row * LANES, words_of_all)
