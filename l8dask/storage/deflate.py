"""Zlib streams, made fast (RFC 1950 and 1951).

Sensor noise has no repeats worth finding, and looking for them is most of any compressor's time. So noisy
bytes get a Huffman code alone, or are stored, and only the rest goes to ISA-L.
"""

from __future__ import annotations

import struct

import numpy as np
from isal import isal_zlib
from numba import int64, uint64
from numpy.typing import NDArray

from l8dask.intrinsics import store_little_endian
from l8dask.jit import inline, kernel

Octets = NDArray[np.uint8]
Integers = NDArray[np.int64]
_ZLIB_HEADER = b"\x78\x01"
_LONGEST_STORED = 65_535
_HISTORY = 16
_SYMBOLS, _END_OF_BLOCK = 257, 256
# Four codes this long, and the bits left over, fit in a word.
_LONGEST_CODE = 14
# Statistics come from one run of bytes in so many.
_RUN, _RUN_STEP = 64, 64 * 13
# Stored bytes inflate ten times as fast, which is worth this share of their size.
_LEAST_SAVING = 0.05
# Past this share of bytes that repeat the ones four before, in runs of four, matches pay.
_MOST_REPEATS = 0.04
# They pay too where bytes are often like their neighbours although they range widely, as over smooth ground.
_MOST_ALIKE, _NARROW_CODE = 0.05, 5.5
_REPETITIVE, _INCOMPRESSIBLE = -1, -2


def deflate_planes(planes: Octets) -> bytes:
    """Shuffled 16-bit words: their low bytes, which are noisy, then their high bytes, which are not."""
    low = planes[0].reshape(-1)
    out = np.empty(2 * len(low) + 512, np.uint8)
    size = _huffman_block(low, False, out)
    if size == _REPETITIVE:
        return b"".join([_ZLIB_HEADER, *_matched_blocks(planes.reshape(-1)), _checksum(planes)])
    blocks = [out[:size].data] if size >= 0 else _stored_blocks(low)
    return b"".join([_ZLIB_HEADER, *blocks, *_matched_blocks(planes[1].reshape(-1)), _checksum(planes)])


def deflate_words(words: NDArray[np.uint16]) -> bytes:
    """Differences between neighbouring pixels."""
    octets = words.reshape(-1).view(np.uint8)
    out = np.empty(2 * len(octets) + 512, np.uint8)
    size = _huffman_block(octets, True, out)
    return b"".join([_ZLIB_HEADER, *(_matched_blocks(octets) if size < 0 else [out[:size].data]), _checksum(words)])


def _matched_blocks(data: Octets) -> list[bytes | memoryview]:
    """A stream's last blocks, by ISA-L.

    With no history its output varies from thread to thread, so the first bytes are stored and serve as history.
    """
    head = data[:_HISTORY]
    packer = isal_zlib.compressobj(1, wbits=-15, zdict=head.tobytes())
    return [*_stored_blocks(head), packer.compress(data[_HISTORY:].data), packer.flush()]


def _checksum(data: np.ndarray) -> bytes:
    return struct.pack(">I", isal_zlib.adler32(data))


def _stored_blocks(data: Octets) -> list[bytes | memoryview]:
    pieces = (data[start : start + _LONGEST_STORED] for start in range(0, len(data), _LONGEST_STORED))
    return [part for piece in pieces for part in (struct.pack("<BHH", 0, len(piece), len(piece) ^ 0xFFFF), piece.data)]


@inline
def _code_lengths(counts: Integers, floor: int, lengths: Integers) -> int:
    """Huffman's lengths, with every symbol taken as seen `floor` times at least. Gives the longest."""
    order = np.empty(_SYMBOLS, np.int64)
    weights, parents = np.empty(2 * _SYMBOLS, np.int64), np.empty(2 * _SYMBOLS, np.int64)
    keys = np.empty(_SYMBOLS, np.int64)
    for symbol in range(_SYMBOLS):
        keys[symbol] = max(counts[symbol], floor) * _SYMBOLS + symbol
    # Sorted by counting the lighter ones, which vectorises.
    for symbol in range(_SYMBOLS):
        at, key = 0, keys[symbol]
        for other in range(_SYMBOLS):
            at += keys[other] < key
        weights[at], order[at] = max(counts[symbol], floor), symbol
    # Leaves are in order of weight and so are the nodes made from them, so the lightest heads one or the other.
    leaf, node, root = 0, _SYMBOLS, 2 * _SYMBOLS - 2
    for made in range(_SYMBOLS, root + 1):
        weights[made] = 0
        for _ in range(2):
            if leaf < _SYMBOLS and (node == made or weights[leaf] <= weights[node]):
                child, leaf = leaf, leaf + 1
            else:
                child, node = node, node + 1
            weights[made] += weights[child]
            parents[child] = made
    depths = weights
    depths[root] = 0
    for child in range(root - 1, -1, -1):
        depths[child] = depths[parents[child]] + 1
    longest = 0
    for at in range(_SYMBOLS):
        lengths[order[at]], longest = depths[at], max(longest, depths[at])
    return longest


@inline
def _reversed_bits(value: int, length: int) -> int:
    result = 0
    for _ in range(length):
        result, value = result << 1 | value & 1, value >> 1
    return result


@inline
def _put(out: Octets, writer: tuple[int, int, int], value: int, bits: int) -> tuple[int, int, int]:
    """`writer` is the bytes written, the bits held back and their count."""
    size, held, count = writer
    held, count = held | uint64(value) << count, count + uint64(bits)
    store_little_endian(out, size, held)
    return size + (count >> uint64(3)), held >> (count & uint64(56)), count & uint64(7)


@kernel
def _huffman_block(data: Octets, last: bool, out: Octets) -> int:
    """One block of literals that ends on a byte. Gives its size, or the reason for not making it."""
    counts, lengths = np.zeros(_SYMBOLS, np.int64), np.empty(_SYMBOLS, np.int64)
    seen = repeats = alike = 0
    for start in range(4, len(data) - _RUN, _RUN_STEP):
        run = 0
        for i in range(uint64(start), uint64(start + _RUN)):
            counts[data[i]] += 1
            run = run + 1 if data[i] == data[i - uint64(4)] else 0
            repeats += run >= 4
            alike += run > 0
        seen += _RUN
    if repeats >= _MOST_REPEATS * seen:
        return _REPETITIVE
    floor = max(seen >> 13, 1)
    while _code_lengths(counts, floor, lengths) > _LONGEST_CODE:
        floor *= 2
    bits = 0
    for symbol in range(_SYMBOLS):
        bits += counts[symbol] * lengths[symbol]
    if not last and alike > _MOST_ALIKE * seen and bits > _NARROW_CODE * seen:
        return _REPETITIVE
    if bits > (1 - _LEAST_SAVING) * 8 * seen:
        return _INCOMPRESSIBLE

    # The header: 257 literal codes and one distance code, whose lengths are written in 4 bits each.
    writer = _put(out, (uint64(0), uint64(0), uint64(0)), last | 2 << 1 | 15 << 13, 17)
    for k in range(19):
        writer = _put(out, writer, 0 if k < 3 else 4, 3)
    next_code = np.zeros(_LONGEST_CODE + 2, np.int64)
    for symbol in range(_SYMBOLS):
        writer = _put(out, writer, _reversed_bits(lengths[symbol], 4), 4)
        next_code[lengths[symbol] + 1] += 1
    writer = _put(out, writer, _reversed_bits(1, 4), 4)
    for length in range(1, _LONGEST_CODE + 1):
        next_code[length] = next_code[length - 1] + next_code[length] << 1
    codes, sizes = np.empty(_SYMBOLS, np.uint64), np.empty(_SYMBOLS, np.uint64)
    for symbol in range(_SYMBOLS):
        length = lengths[symbol]
        codes[symbol], sizes[symbol] = _reversed_bits(next_code[length], length), length
        next_code[length] += 1

    for group in range(len(data) // 4):
        at = uint64(4 * group)
        a, b, c, d = data[at], data[at + uint64(1)], data[at + uint64(2)], data[at + uint64(3)]
        half = sizes[a] + sizes[b]
        value = codes[a] | codes[b] << sizes[a] | (codes[c] | codes[d] << sizes[c]) << half
        writer = _put(out, writer, value, half + sizes[c] + sizes[d])
    for at in range(len(data) // 4 * 4, len(data) + 1):
        symbol = int64(data[at]) if at < len(data) else _END_OF_BLOCK
        writer = _put(out, writer, codes[symbol], sizes[symbol])
    # An empty stored block brings what follows onto a byte.
    writer = _put(out, writer, 0, 0 if last else 3)
    writer = _put(out, writer, 0, -int64(writer[2]) % 8)
    return int64(_put(out, writer, 0xFFFF0000, 0 if last else 32)[0])
