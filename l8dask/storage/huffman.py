"""Deflate blocks that need no search for matches (RFC 1951). Each starts and ends on a byte.

`out` must have `room_for` the data.
"""

from __future__ import annotations

import numpy as np
from numba import int32, int64, uint64
from numpy.typing import NDArray

from l8dask.base.intrinsics import changes_from, count_ones, store_little_endian, trailing_zeros
from l8dask.base.jit import inline, subroutine

Octets = NDArray[np.uint8]
Integers = NDArray[np.int64]
Codes = NDArray[np.uint64]
# The bytes written, the bits held back and their count.
Writer = tuple[int, int, int]
# Why a block was not made.
WANTS_MATCHES, INCOMPRESSIBLE = -1, -2

END_OF_BLOCK, _LITERAL_SYMBOLS, SYMBOLS = 256, 257, 286
_SHORTEST_MATCH, _LONGEST_MATCH = 3, 258
# Four codes this long, and the bits left over, fit in a word.
_LONGEST_CODE = 14
# Statistics come from one stretch of bytes in so many, or from all of a short block.
_STRETCH, _STRETCH_STEP, _SHORT_BLOCK = 64, 64 * 13, 4096
# Stored bytes inflate ten times as fast, which is worth this share of their size.
_LEAST_SAVING = 0.33
# Past this share of bytes that repeat the ones four before, in runs of four, matches pay.
_MOST_REPEATS = 0.04
# They pay too where bytes are often like their neighbours although they range widely, as over smooth ground.
_MOST_ALIKE, _NARROW_CODE = 0.08, 5.5
_HIGHEST_BYTE, _SHORTEST_MEAN_RUN = 15, 3
_SAMPLED_RUNS, _SAMPLE_WEIGHT = 400, 4

# By a match's length: how many extra bits it has, and its symbol.
_BEYOND = (np.arange(_LONGEST_MATCH + 1) - _SHORTEST_MATCH).clip(0)
_EXTRA_BITS = np.searchsorted([8, 16, 32, 64, 128], _BEYOND, side="right")
LENGTH_SYMBOLS = _LITERAL_SYMBOLS + 4 * _EXTRA_BITS + (_BEYOND >> _EXTRA_BITS)
_EXTRA_BITS[-1], LENGTH_SYMBOLS[-1] = 0, SYMBOLS - 1


def room_for(size: int) -> int:
    return 2 * size + 512


@inline
def _huffman_lengths(counts: Integers, floor: int, lengths: Integers) -> int:
    """Huffman's lengths for the symbols that were seen, each taken as seen `floor` times at least."""
    keys, used = np.empty(len(counts), np.int32), 0
    for symbol in range(len(counts)):
        lengths[symbol], keys[used] = 0, min(max(counts[symbol], floor), (1 << 22) - 1) << 9 | symbol
        used += counts[symbol] > 0
    order, weights, parents = np.empty(used, np.int64), np.empty(2 * used, np.int64), np.empty(2 * used, np.int64)
    # Sorted by counting the lighter ones, which vectorises.
    for one in range(used):
        at, key = int32(0), keys[one]
        for other in range(used):
            at = int32(at + (keys[other] < key))
        weights[at], order[at] = key >> 9, key & 511
    # Leaves are in order of weight and so are the nodes made from them, so the lightest heads one or the other.
    leaf, node, root = 0, used, 2 * used - 2
    for made in range(used, root + 1):
        weights[made] = 0
        for _ in range(2):
            if leaf < used and (node == made or weights[leaf] <= weights[node]):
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
    for at in range(used):
        lengths[order[at]], longest = depths[at], max(longest, depths[at])
    return longest


@subroutine
def code_lengths(counts: Integers, total: int, longest: int) -> Integers:
    lengths, floor = np.empty(len(counts), np.int64), max(total >> 13, 1)
    while _huffman_lengths(counts, floor, lengths) > longest:
        floor *= 2
    return lengths


@inline
def reversed_bits(value: int, length: int) -> int:
    value = (value & 0x5555) << 1 | value >> 1 & 0x5555
    value = (value & 0x3333) << 2 | value >> 2 & 0x3333
    value = (value & 0x0F0F) << 4 | value >> 4 & 0x0F0F
    return ((value & 0xFF) << 8 | value >> 8) >> 16 - length


@inline
def put(out: Octets, writer: Writer, value: int, bits: int) -> Writer:
    size, held, count = writer
    held, count = held | uint64(value) << count, count + uint64(bits)
    store_little_endian(out, size, held)
    return size + (count >> uint64(3)), held >> (count & uint64(56)), count & uint64(7)


@subroutine
def begin_block(out: Octets, last: bool, lengths: Integers) -> tuple[Writer, Codes, Codes]:
    """Write a block's header, and give each symbol's code and its size. Distance 1 has the code 0, of one bit."""
    writer = (uint64(0), uint64(0), uint64(0))
    writer = put(out, writer, last | 2 << 1 | len(lengths) - _LITERAL_SYMBOLS << 3 | 1 << 8 | 15 << 13, 17)
    # Lengths 0 to 14 stand for themselves in four bits, and 15 for 11 or more zeros.
    for k in range(19):
        writer = put(out, writer, 0 if k < 2 or k == 18 else 4, 3)
    symbol = 0
    while symbol < len(lengths):
        zeros = 0
        while zeros < min(138, len(lengths) - symbol) and not lengths[symbol + zeros]:
            zeros += 1
        if zeros >= 11:
            writer, symbol = put(out, writer, 15 | zeros - 11 << 4, 11), symbol + zeros
        else:
            writer, symbol = put(out, writer, reversed_bits(lengths[symbol], 4), 4), symbol + 1
    writer = put(out, writer, 0x88, 8)

    next_code = np.zeros(_LONGEST_CODE + 2, np.int64)
    for length in lengths:
        next_code[length + 1] += length > 0
    for length in range(1, _LONGEST_CODE + 1):
        next_code[length] = next_code[length - 1] + next_code[length] << 1
    codes, sizes = np.empty(len(lengths), np.uint64), np.empty(len(lengths), np.uint64)
    for symbol, length in enumerate(lengths):
        codes[symbol], sizes[symbol] = reversed_bits(next_code[length], length), length
        next_code[length] += length > 0
    return writer, codes, sizes


@inline
def end_block(out: Octets, writer: Writer, last: bool, codes: Codes, sizes: Codes) -> int:
    writer = put(out, writer, codes[END_OF_BLOCK], sizes[END_OF_BLOCK])
    # An empty stored block brings what follows onto a byte.
    writer = put(out, writer, 0, 0 if last else 3)
    writer = put(out, writer, 0, -int64(writer[2]) % 8)
    return int64(put(out, writer, 0xFFFF0000, 0 if last else 32)[0])


@inline
def literal_block(data: Octets, out: Octets) -> int:
    """A code for each byte, which suits noise. Gives the block's size, or the reason for not making it."""
    counts = np.zeros(_LITERAL_SYMBOLS, np.int64)
    seen = repeats = alike = 0
    for start in range(4, len(data) - _STRETCH, _STRETCH_STEP):
        run = 0
        for i in range(uint64(start), uint64(start + _STRETCH)):
            counts[data[i]] += 1
            same = data[i] == data[i - uint64(4)]
            run = (run + 1) * same
            repeats += run >= 4
            alike += same
        seen += _STRETCH
    if repeats >= _MOST_REPEATS * seen:
        return WANTS_MATCHES
    short, often_alike = len(data) <= _SHORT_BLOCK, alike > _MOST_ALIKE * seen
    if short:
        counts, seen = np.zeros(_LITERAL_SYMBOLS, np.int64), len(data)
        for byte in data:
            counts[byte] += 1
    # A byte that the sample missed may still occur.
    weights = np.empty(_LITERAL_SYMBOLS, np.int64)
    for symbol in range(_LITERAL_SYMBOLS):
        weights[symbol] = max(counts[symbol], int64(not short or symbol == END_OF_BLOCK))
    lengths, bits = code_lengths(weights, seen, _LONGEST_CODE), 0
    for symbol in range(_LITERAL_SYMBOLS):
        bits += counts[symbol] * lengths[symbol]
    if often_alike and bits > _NARROW_CODE * seen:
        return WANTS_MATCHES
    if bits > (1 - _LEAST_SAVING) * 8 * seen:
        return INCOMPRESSIBLE

    writer, codes, sizes = begin_block(out, False, lengths)
    for group in range(len(data) // 4):
        at = uint64(4 * group)
        a, b, c, d = data[at], data[at + uint64(1)], data[at + uint64(2)], data[at + uint64(3)]
        half = sizes[a] + sizes[b]
        value = codes[a] | codes[b] << sizes[a] | (codes[c] | codes[d] << sizes[c]) << half
        writer = put(out, writer, value, half + sizes[c] + sizes[d])
    for at in range(len(data) // 4 * 4, len(data)):
        writer = put(out, writer, codes[data[at]], sizes[data[at]])
    return end_block(out, writer, False, codes, sizes)


@inline
def _find_runs(data: Octets, ends: NDArray[np.uint32]) -> int:
    """Where each run of equal bytes ends. Gives their count, or 0 if `ends` has no room for them."""
    runs, whole = 0, 1 + (len(data) - 1) // 64 * 64
    for start in range(1, whole, 64):
        if runs + 128 > len(ends):
            return 0
        changes = changes_from(data, uint64(start))
        at, runs = uint64(runs), runs + int64(count_ones(changes))
        # Eight at a time, wanted or not, since the processor cannot foresee their number.
        while changes:
            for k in range(8):
                ends[at + uint64(k)], changes = uint64(start) + trailing_zeros(changes), changes & changes - uint64(1)
            at += uint64(8)
    for i in range(whole, len(data)):
        ends[runs] = i
        runs += data[i] != data[i - 1]
    ends[runs] = len(data)
    return runs + 1


@inline
def _run_counts(data: Octets, ends: NDArray[np.uint32], highest: int) -> Integers:
    """From a sample of the runs, so every symbol that could occur counts once more."""
    counts = np.zeros(SYMBOLS, np.int64)
    for symbol in range(SYMBOLS):
        counts[symbol] = symbol <= highest or symbol >= END_OF_BLOCK
    for run in range(0, len(ends), len(ends) // _SAMPLED_RUNS + 1):
        start = int64(ends[run - 1]) if run else 0
        whole, rest = divmod(ends[run] - start - 1, _LONGEST_MATCH + 1)
        counts[data[start]] += _SAMPLE_WEIGHT * (1 + whole + rest * (rest < _SHORTEST_MATCH))
        counts[SYMBOLS - 1] += _SAMPLE_WEIGHT * whole
        counts[LENGTH_SYMBOLS[rest]] += _SAMPLE_WEIGHT * (rest >= _SHORTEST_MATCH)
    return counts


@inline
def run_match(codes: Codes, sizes: Codes, length: int) -> int:
    """The bits of a match one back, above 8 that hold their count."""
    symbol, bits = LENGTH_SYMBOLS[length], uint64(_EXTRA_BITS[length])
    extra = uint64(length - _SHORTEST_MATCH) & (uint64(1) << bits) - uint64(1)
    return (codes[symbol] | extra << sizes[symbol]) << uint64(8) | sizes[symbol] + bits + uint64(1)


@inline
def _run_codes(codes: Codes, sizes: Codes, highest: int) -> Codes:
    """By byte and by how many more follow it: all of a run's bits, above 8 that hold their count."""
    table, matches = np.empty((highest + 1, _LONGEST_MATCH + 1), np.uint64), np.empty(_LONGEST_MATCH + 1, np.uint64)
    for rest in range(_LONGEST_MATCH + 1):
        matches[rest] = run_match(codes, sizes, rest)
    for byte in range(highest + 1):
        code, size, row = codes[byte], sizes[byte], table[byte]
        for rest in range(_LONGEST_MATCH + 1):
            row[rest] = (matches[rest] >> uint64(8) << size | code) << uint64(8) | (matches[rest] & uint64(255)) + size
        spelt = uint64(0)
        for rest in range(_SHORTEST_MATCH):
            spelt = spelt << size | code
            row[rest] = spelt << uint64(8) | size * uint64(rest + 1)
    return table


@inline
def run_block(data: Octets, out: Octets) -> int:
    """A last block for the high bytes of 12-bit words, in which each run is its byte and a match one back.

    Gives its size, or `WANTS_MATCHES`.
    """
    highest = np.uint8(0)
    for i in range(len(data)):
        highest = max(highest, data[i])
    ends = np.empty(len(data) // _SHORTEST_MEAN_RUN + 128, np.uint32)
    runs = _find_runs(data, ends) if 0 < len(data) < 1 << 32 and highest <= _HIGHEST_BYTE else 0
    if not runs:
        return WANTS_MATCHES
    writer, codes, sizes = begin_block(
        out, True, code_lengths(_run_counts(data, ends[:runs], highest), 0, _LONGEST_CODE)
    )
    table, start = _run_codes(codes, sizes, highest), uint64(0)
    for run in range(runs):
        byte, rest, start = data[start], ends[run] - start - uint64(1), uint64(ends[run])
        while rest > _LONGEST_MATCH:
            entry, rest = table[byte, _LONGEST_MATCH], rest - uint64(_LONGEST_MATCH + 1)
            writer = put(out, writer, entry >> uint64(8), entry & uint64(255))
        writer = put(out, writer, table[byte, rest] >> uint64(8), table[byte, rest] & uint64(255))
    return end_block(out, writer, True, codes, sizes)
