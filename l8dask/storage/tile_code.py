"""A tile's differences as one deflate block. Its code comes from a sample of its rows.

A *dense* row, as of an image, is all literals. In any other, as of angles, flags or a scene's edge, zeros are runs.
"""

from __future__ import annotations

import numpy as np
from numba import int16, int64, uint32, uint64
from numpy.typing import NDArray

from l8dask.base.intrinsics import count_ones, on_stack, prefetch, store_little_endian, trailing_zeros
from l8dask.base.jit import inline, subroutine
from l8dask.base.vectors import (
    LANES,
    bits_of,
    cast,
    filled,
    gather,
    lane,
    load,
    load_wide,
    permute,
    ramp,
    store,
    view,
    where,
)
from l8dask.storage.huffman import (
    END_OF_BLOCK,
    LENGTH_SYMBOLS,
    SYMBOLS,
    WANTS_MATCHES,
    Codes,
    Integers,
    Octets,
    Writer,
    begin_block,
    code_lengths,
    end_block,
    put,
    run_match,
)
from l8dask.storage.tiff import TILE

Words = NDArray[np.uint16]
# By difference: the codes of both its bytes, above 6 bits of size.
Table = NDArray[np.uint32]
# Two codes of this length and their size fit in 32 bits.
_LONGEST_CODE = 13
# Rows between those of the sample, and how much more a symbol counts there than one that merely could occur.
_SAMPLE_STEP, _WEIGHT = 43, 3
# Zeros that one match can give.
_LONGEST_RUN = 129
# Past this share of differences that equal the one two before, where over one in so many is not zero, matches pay.
_MOST_REPEATS, _FEW = 0.4, 16
_AHEAD = 512  # bytes
_PAIRS, _ROOM = TILE // 2, TILE // 2 + LANES


@inline
def tile_block(words: Words, table: Table, out: Octets) -> int:
    """Gives the block's size, or `WANTS_MATCHES`. `table` is room for the work."""
    counts = np.empty(SYMBOLS, np.int64)
    dense_rows = _sample(words, counts)
    if dense_rows == WANTS_MATCHES:
        return WANTS_MATCHES
    lengths = code_lengths(counts, 0, _LONGEST_CODE)
    # `_put_dense` needs four codes to make a byte at least.
    for symbol in range(END_OF_BLOCK if dense_rows else 0):
        while lengths[symbol] == 1:
            counts[symbol] = counts[symbol] * 3 // 4
            lengths = code_lengths(counts, 0, _LONGEST_CODE)
    for symbol in range(END_OF_BLOCK):
        dense_rows *= lengths[symbol] > 1
    writer, codes, sizes = begin_block(out, True, lengths)
    _fill_table(words, codes, sizes, table)
    runs, done = _run_codes(codes, sizes), 0
    for row in range(0, len(words), TILE):
        if dense_rows and _is_dense(words, row):
            writer, done = _put_dense(out, _put_zeros(out, writer, row - done, runs), words[row:], table), row + TILE
            continue
        for start in range(row, row + TILE, 4 * LANES):
            others = _not_zero(words, start)
            while others:
                at, others = start + int64(trailing_zeros(others)), others & others - uint64(1)
                writer, entry = _put_zeros(out, writer, at - done, runs), uint64(table[words[uint64(at)]])
                writer, done = put(out, writer, entry >> uint64(6), entry & uint64(63)), at + 1
    return end_block(out, _put_zeros(out, writer, len(words) - done, runs), True, codes, sizes)


@inline
def _not_zero(words: Words, start: int) -> int:
    """A bit for each of 64 words."""
    return bits_of(load_wide(words, start) != 0) | bits_of(load_wide(words, start + 32) != 0) << uint64(32)


@inline
def _is_dense(words: Words, row: int) -> bool:
    count = uint64(0)
    for start in range(row, row + TILE, 4 * LANES):
        count += count_ones(_not_zero(words, start))
    return count > TILE * 3 // 4


@subroutine
def _sample(words: Words, counts: Integers) -> int:
    """Count its symbols, and once more each that could occur. Gives its dense rows, or `WANTS_MATCHES`."""
    for symbol in range(SYMBOLS):
        counts[symbol] = symbol <= END_OF_BLOCK
    for zeros in range(2, _LONGEST_RUN + 1):
        counts[LENGTH_SYMBOLS[2 * zeros - 1]] = 1
    dense_rows = seen = repeats = 0
    for row in range(_SAMPLE_STEP // 2 * TILE, len(words), _SAMPLE_STEP * TILE):
        dense, zeros = _is_dense(words, row), 0
        dense_rows += dense
        for i in range(uint64(row), uint64(row + TILE)):
            word = words[i]
            if dense or word:
                counts[word & uint64(255)] += _WEIGHT
                counts[word >> uint64(8)] += _WEIGHT
                seen, repeats = seen + 1, repeats + (word == words[i - uint64(2)])
            if not dense:
                zeros += not word
                if zeros and (word or zeros == _LONGEST_RUN):
                    counts[0] += _WEIGHT
                    counts[LENGTH_SYMBOLS[2 * zeros - 1] if zeros > 1 else 0] += _WEIGHT
                    zeros = 0
    return WANTS_MATCHES if repeats >= _MOST_REPEATS * seen and seen * _FEW * _SAMPLE_STEP > len(words) else dense_rows


@subroutine
def _fill_table(words: Words, codes: Codes, sizes: Codes, table: Table) -> None:
    """From the least difference to the greatest, but for each row's first, which is a whole value."""
    least, most, later = filled(int16(0)), filled(int16(0)), ramp(int16) > 0
    for row in range(0, len(words), TILE):
        low, high = words[row] & uint64(255), words[row] >> uint64(8)
        table[words[row]] = (codes[low] | codes[high] << sizes[low]) << uint64(6) | sizes[low] + sizes[high]
        for start in range(0, TILE, 2 * LANES):
            signed = view(load_wide(words, row + start), int16)
            signed = signed if start else where(later, signed, 0)
            least, most = min(least, signed), max(most, signed)
    lowest = highest = 0
    for i in range(2 * LANES):
        lowest, highest = min(lowest, lane(least, i)), max(highest, lane(most, i))
    for step in range(lowest & -LANES, highest + 1, LANES):
        size, top = cast(load(sizes, step & 255), uint32), step >> 8 & 255
        code = cast(load(codes, step & 255), uint32) | filled(uint32(codes[top])) << size
        store(table, step & 0xFFFF, code << 6 | size + sizes[top])


@inline
def _run_codes(codes: Codes, sizes: Codes) -> Codes:
    """By the count of zero words: their bits, above 8 that hold the size."""
    runs, eight = np.zeros(_LONGEST_RUN + 1, np.uint64), uint64(8)
    runs[1] = (codes[0] | codes[0] << sizes[0]) << eight | sizes[0] + sizes[0]
    for zeros in range(2, len(runs)):
        match = run_match(codes, sizes, 2 * zeros - 1)
        runs[zeros] = (codes[0] | match >> eight << sizes[0]) << eight | sizes[0] + (match & uint64(255))
    return runs


@inline
def _put_zeros(out: Octets, writer: Writer, zeros: int, runs: Codes) -> Writer:
    while zeros > _LONGEST_RUN:
        writer = put(out, writer, runs[_LONGEST_RUN] >> uint64(8), runs[_LONGEST_RUN] & uint64(255))
        zeros -= _LONGEST_RUN
    return put(out, writer, runs[uint64(zeros)] >> uint64(8), runs[uint64(zeros)] & uint64(255))


@inline
def _put_dense(out: Octets, writer: Writer, words: Words, table: Table) -> Writer:
    """Vectors work out the place of each pair's bits, and what it leaves of a last byte for the next pair."""
    work, lanes = on_stack(3, _ROOM, uint64), ramp(uint64)
    bits, places, rests, (size, held, count) = work[0], work[1], work[2], writer
    ends, rests[0] = filled(uint64(8) * size + count), held
    for i in range(0, _PAIRS, LANES // 2):
        pairs = view(gather(table, load(words, 2 * i)), uint64)
        sizes = sums = pairs + (pairs >> 32) & 63
        for step in (1, 2, 4):
            sums += where(lanes >= step, permute(sums, lanes - step), 0)
        ends = permute(ends, filled(uint64(7))) + sums
        starts = ends - sizes
        moved = ((pairs & 0xFFFFFFFF) >> 6 | pairs >> 38 << (pairs & 63)) << (starts & 7)
        store(bits, i, moved)
        store(places, i, starts >> 3)
        store(rests, i + 1, moved >> ((starts & 7) + sizes & 56))
    for start in range(0, _PAIRS, LANES):
        # This also keeps LLVM from using a scatter, which is slower than single stores.
        prefetch(out, int64(places[start]) + _AHEAD)
        for i in range(LANES):
            store_little_endian(out, places[start + i], bits[start + i] | rests[start + i])
    return lane(ends, 7) >> uint64(3), rests[_PAIRS], lane(ends, 7) & uint64(7)
