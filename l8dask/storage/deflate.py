"""Zlib streams, made fast (RFC 1950 and 1951).

Sensor noise has no repeats worth finding, and looking for them is most of any compressor's time. So noisy
bytes get a Huffman code alone, or are stored; bytes that seldom change are coded as runs; and only the rest
goes to ISA-L.
"""

from __future__ import annotations

import struct

import numpy as np
from isal import isal_zlib
from numba import uint64
from numpy.typing import NDArray

from l8dask.base.intrinsics import store_little_endian
from l8dask.base.jit import inline, kernel
from l8dask.storage.adler import adler32
from l8dask.storage.huffman import INCOMPRESSIBLE, WANTS_MATCHES, Integers, Octets, literal_block, room_for, run_block

Blocks = list[bytes | memoryview]
_ZLIB_HEADER = b"\x78\x01"
_LONGEST_STORED = 65_535
_HISTORY, _CHECKSUM_BYTES = 16, 4


def deflate_chunks(chunks: Octets) -> list[bytes | memoryview]:
    """A stream for each chunk of shuffled words: their low bytes, which are noisy, then their high bytes.

    A chunk of zeros gets an empty one.
    """
    out, sizes = np.empty(2 * len(chunks) * room_for(chunks.shape[2]), np.uint8), np.zeros((len(chunks), 2), np.int64)
    out.resize(_deflate(chunks, out, sizes), refcheck=False)
    streams, made, start = list[bytes | memoryview](), out.data, 0
    for n, (low, high) in enumerate(sizes.tolist()):
        middle = start + len(_ZLIB_HEADER) + max(low, 0)
        stop = middle + max(high, 0) + _CHECKSUM_BYTES if low else start
        if WANTS_MATCHES in (low, high):
            first = _matched_blocks(chunks[n, 0], last=False) if low == WANTS_MATCHES else []
            second = _matched_blocks(chunks[n, 1], last=True) if high == WANTS_MATCHES else []
            streams.append(b"".join([made[start:middle], *first, *second, made[middle:stop]]))
        else:
            streams.append(made[start:stop])
        start = stop
    return streams


@kernel
def _deflate(chunks: Octets, out: Octets, sizes: Integers) -> int:
    """Streams go end to end, less any half that wants matches. Gives the size of them all."""
    at = 0
    for n in range(len(chunks)):
        low, high, whole = chunks[n, 0], chunks[n, 1], chunks[n].reshape(-1)
        if not whole[0] and not _has_any(whole):
            continue
        out[at], out[at + 1], at = 0x78, 1, at + 2
        # Stored first, as nearly all are, which also brings them into the cache in order.
        stored, size = _store(low, out[at:]), literal_block(low, out[at:])
        sizes[n, 0] = stored if size == INCOMPRESSIBLE else size
        at += max(sizes[n, 0], 0)
        sizes[n, 1], checksum = run_block(high, out[at:]), adler32(whole)
        at += max(sizes[n, 1], 0) + _CHECKSUM_BYTES
        for i in range(_CHECKSUM_BYTES):
            out[at - 1 - i] = checksum >> 8 * i
    return at


@inline
def _has_any(data: Octets) -> bool:
    seen = np.uint8(0)
    for i in range(len(data)):
        seen = np.uint8(seen | data[i])
    return seen != 0


@inline
def _store(data: Octets, out: Octets) -> int:
    at = 0
    for start in range(0, len(data), _LONGEST_STORED):
        piece, target = data[start : start + _LONGEST_STORED], out[at + 5 :]
        store_little_endian(out, uint64(at), uint64(len(piece) << 8 | (len(piece) ^ 0xFFFF) << 24))
        for i in range(len(piece)):
            target[i] = piece[i]
        at += 5 + len(piece)
    return at


def deflate_with_matches(words: NDArray[np.uint16]) -> bytes:
    checksum = struct.pack(">I", isal_zlib.adler32(words))
    return b"".join([_ZLIB_HEADER, *_matched_blocks(words.reshape(-1).view(np.uint8), last=True), checksum])


def _matched_blocks(data: Octets, last: bool) -> Blocks:
    """By ISA-L.

    With no history its output varies from thread to thread, so the first bytes are stored and serve as history.
    """
    head = data[:_HISTORY].tobytes()
    packer = isal_zlib.compressobj(1, wbits=-15, zdict=head)
    stored = struct.pack("<BHH", 0, len(head), len(head) ^ 0xFFFF)
    body = packer.compress(data[_HISTORY:].data)
    return [stored, head, body, packer.flush(isal_zlib.Z_FINISH if last else isal_zlib.Z_SYNC_FLUSH)]
