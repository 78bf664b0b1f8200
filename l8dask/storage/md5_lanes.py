"""MD5 of several files in one pass, each in a lane of a vector (RFC 1321).

A file's blocks must be hashed in turn, and each step waits for the last. Sixteen files take twice the time of one.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numba import uint32
from numpy.typing import NDArray

from l8dask.base.intrinsics import on_stack, transpose_words
from l8dask.base.jit import inline, lean_kernel
from l8dask.base.vectors import LANES, load, store, where

Words = NDArray[np.uint32]
_BLOCK = 64
# Of each file at a time, so that all stay in the processor's cache. The odd block keeps lanes out of each other's sets.
_PIECE = 1 << 18
_ROOM = _PIECE + 3 * _BLOCK
_START = np.array([0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476], np.uint32)
_SINES = np.floor(np.abs(np.sin(np.arange(1.0, 65))) * 2**32).astype(np.uint32)


def md5s_of(contents: Sequence[Iterable[Any]]) -> list[str]:
    """At most `LANES` files, each from its blocks of bytes."""
    state, pieces = np.repeat(_START[:, None], LANES, axis=1), np.zeros((LANES, _ROOM), np.uint8)
    lanes = [_filling(*each) for each in zip(pieces, contents, strict=False)]
    blocks = np.ones(LANES, np.int32)
    while blocks.any():
        blocks[:] = [next(lane, 0) for lane in lanes] + [0] * (LANES - len(lanes))
        _digest(pieces.view(np.uint32), blocks, int(blocks.max()), state)
    return [words.astype("<u4").tobytes().hex() for words in state.T[: len(lanes)]]


def _filling(piece: NDArray[np.uint8], content: Iterable[Any]) -> Iterator[int]:
    """Pass the content through `piece`, and give the count of blocks each time that it is ready to hash."""
    used = size = 0
    for block in content:
        rest = np.frombuffer(block, np.uint8)
        while len(rest):
            taken, rest = rest[: _PIECE - used], rest[_PIECE - used :]
            piece[used : used + len(taken)] = taken
            used, size = used + len(taken), size + len(taken)
            if used == _PIECE:
                used = 0
                yield _PIECE // _BLOCK
    padding = b"\x80" + bytes((55 - size) % _BLOCK) + struct.pack("<Q", 8 * size)
    piece[used : used + len(padding)] = np.frombuffer(padding, np.uint8)
    yield (used + len(padding)) // _BLOCK


@inline
def _step(own: Any, mixed: Any, last: Any, words: Words, word: int, step: int, turn: int) -> Any:
    added = own + load(words, word % 16 * LANES) + _SINES[step] + mixed
    return last + (added << turn | added >> 32 - turn)


@lean_kernel
def _digest(pieces: Words, blocks: NDArray[np.int32], most: int, state: Words) -> None:
    words, ones = on_stack(16, LANES, uint32), 0xFFFFFFFF
    a0, b0, c0, d0 = load(state, 0), load(state, LANES), load(state, 2 * LANES), load(state, 3 * LANES)
    for block in range(most):
        transpose_words(pieces, 16 * block, pieces.shape[1], words)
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
        live = load(blocks, 0) > block
        a0, b0, c0, d0 = (
            where(live, a0 + a, a0),
            where(live, b0 + b, b0),
            where(live, c0 + c, c0),
            where(live, d0 + d, d0),
        )
    for row, words_of_all in enumerate((a0, b0, c0, d0)):
        store(state, row * LANES, words_of_all)
