"""Inflating the streams that `deflate_chunks` makes: stored bytes, literals and runs (RFC 1951).

Where the low bytes are stored, as nearly all of a sensor's are, this takes under half of ISA-L's time. ISA-L reads
every other stream, and has the last word on any that fails here.
"""

from __future__ import annotations

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from l8dask.base.intrinsics import load_big_endian, load_little_endian, on_stack
from l8dask.base.jit import inline, subroutine
from l8dask.base.vectors import filled, load_wide, store
from l8dask.storage.adler import adler32
from l8dask.storage.huffman import END_OF_BLOCK, Octets, reversed_bits

Table = NDArray[np.int32]
# Bytes that `out` must have beyond the content, since a run is written in whole vectors.
SLACK = 640
_QUICK_BITS, _LONGEST_CODE, _MOST_SYMBOLS = 11, 15, 320
_QUICK, _LENGTHS = 1 << _QUICK_BITS, _LONGEST_CODE + 1
_STORED, _DYNAMIC, _NEW_BYTE = 0, 2, 64
_LENGTHS_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
# A table is the entries for each value of the next bits; the count of codes of each length; the symbols in order.
_COUNTS, _SORTED = _QUICK, _QUICK + 32
_TABLE = _SORTED + _MOST_SYMBOLS


@inline
def _peek(stream: Octets, bit: int) -> int:
    """At least 57 bits. Past the end they are nonsense, which the caller finds from `bit`."""
    at = min(bit >> 3, len(stream) - 8)
    return int64(load_little_endian(stream, uint64(at)) >> uint64(bit - 8 * at & 63))


@subroutine
def _build(lengths: Table, symbols: int, table: Table) -> bool:
    """An entry is a symbol above 4 bits of length, or 0 for a longer code. False if there are too many codes."""
    for i in range(_SORTED):
        table[i] = 0
    for symbol in range(symbols):
        table[_COUNTS + lengths[symbol]] += 1
    # By length: the next code, and its place among the sorted symbols.
    following, code, place = on_stack(2, _LENGTHS, np.int32), 0, 0
    for length in range(1, _LENGTHS):
        following[0, length], following[1, length] = code, place
        code, place = code + table[_COUNTS + length] << 1, place + table[_COUNTS + length]
    if code > 1 << _LENGTHS:
        return False
    for symbol in range(symbols):
        length = int64(lengths[symbol])
        if length:
            code, place = following[0, length], following[1, length]
            following[0, length], following[1, length], table[_SORTED + place] = code + 1, place + 1, symbol
            i = reversed_bits(code, length) if length <= _QUICK_BITS else _QUICK
            while i < _QUICK:
                table[uint64(i)], i = symbol << 4 | length, i + (1 << length)
    return True


@inline
def _entry(table: Table, bits: int) -> int:
    """0 where the bits are no code."""
    quick = int64(table[uint64(bits & _QUICK - 1)])
    if quick:
        return quick
    code = place = 0
    for length in range(1, _LONGEST_CODE + 1):
        code, count = code << 1 | bits >> length - 1 & 1, table[_COUNTS + length]
        if code < count:
            return table[_SORTED + place + code] << 4 | length
        code, place = code - count, place + count
    return 0


@subroutine
def _read_codes(stream: Octets, bit: int, lengths: Table, table: Table) -> int:
    """Gives the bit after a block's header, or -1 unless its nearest distance has the code 0, of one bit."""
    head = _peek(stream, bit)
    symbols, distances, listed = (head & 31) + 257, (head >> 5 & 31) + 1, (head >> 10 & 15) + 4
    order = _peek(stream, bit + 14)
    for k in range(len(_LENGTHS_ORDER)):
        lengths[_LENGTHS_ORDER[k]] = order >> 3 * k & 7 if k < listed else 0
    bit, known, count = bit + 14 + 3 * listed, 0, len(_LENGTHS_ORDER)
    # The first code serves to read the second.
    for last in (False, True):
        if not _build(lengths, count, table):
            return -1
        while not last and known < symbols + distances:
            bits = _peek(stream, bit)
            entry = _entry(table, bits)
            symbol, extra = entry >> 4, 0 if entry >> 4 < 16 else 7 if entry >> 4 == 18 else (entry >> 4) - 14
            repeats = 1 if symbol < 16 else (11 if symbol == 18 else 3) + (bits >> (entry & 15) & (1 << extra) - 1)
            if not entry or known + repeats > symbols + distances or (symbol == 16 and not known):
                return -1
            for _ in range(repeats):
                lengths[known] = symbol if symbol < 16 else lengths[known - 1] if symbol == 16 else 0
                known += 1
            bit += (entry & 15) + extra
        count = symbols
    return bit if lengths[symbols] == 1 else -1


@inline
def _step(entry: int, bits: int) -> int:
    """What a literal or a run does: its count, byte and whether that is new, above 6 bits of size. Else 0."""
    symbol, size = entry >> 4, entry & 15
    if symbol < END_OF_BLOCK:
        return (1 << 16 | symbol << 8 | _NEW_BYTE | size) * (entry > 0)
    rank = symbol - END_OF_BLOCK - 1
    extra = max((rank >> 2) - 1, 0) if rank < 28 else 0
    count = 258 if rank == 28 else 3 + (rank if rank < 4 else 4 + (rank & 3) << extra)
    if not 0 <= rank <= 28 or bits >> size + extra & 1:
        return 0
    return count + (bits >> size & (1 << extra) - 1) << 16 | size + extra + 1


@subroutine
def _symbols(stream: Octets, bit: int, table: Table, steps: Table, out: Octets, at: int, size: int) -> tuple[int, int]:
    """A block's content. Gives the bit after it, or -1, and the bytes so far."""
    for i in range(_QUICK):
        step = _step(int64(table[i]), i)
        steps[i] = step if step & 63 <= _QUICK_BITS and step >> 16 <= 64 else 0
    # A literal and the run after it are one step. From the end, so that the second is still by itself.
    for i in range(_QUICK - 1, -1, -1):
        step = steps[i]
        run = steps[uint64(i >> (step & 63))]
        fits = ((step & 63) + (run & 63) <= _QUICK_BITS) & (run >> 16 < 64)
        steps[i] = step + run * (fits & (step & ~run & _NEW_BYTE != 0))
    byte = int64(out[at - 1]) if at else 0
    while 0 <= bit <= 8 * len(stream) and at <= size:
        bits = _peek(stream, bit)
        # Literals and short runs come in no order that the processor could foresee, so they take one path.
        for _ in range(5):
            step = int64(steps[uint64(bits & _QUICK - 1)])
            byte = step >> 8 & 255 if step & _NEW_BYTE else byte
            store(out, at, filled(np.uint8(byte)))
            at, bit, bits = at + (step >> 16), bit + (step & 63), bits >> (step & 63)
        if not step:
            bits = _peek(stream, bit)
            entry = _entry(table, bits)
            if entry >> 4 == END_OF_BLOCK:
                return bit + (entry & 15), at
            step = _step(entry, bits)
            byte = step >> 8 & 255 if step & _NEW_BYTE else byte
            if not step:
                break
            for i in range(0, 320, 64):
                store(out, at + i, filled(np.uint8(byte)))
            at, bit = at + (step >> 16), bit + (step & 63)
    return -1, at


@inline
def inflate_runs(stream: Octets, size: int, out: Octets) -> bool:
    """A zlib stream of `size` bytes. False unless it is sound, it begins stored and every match is a run."""
    lengths, table = on_stack(1, _MOST_SYMBOLS, np.int32)[0], on_stack(1, _TABLE, np.int32)[0]
    steps = on_stack(1, _QUICK, np.int32)[0]
    if len(stream) < 8 or stream[0] != 0x78 or stream[1] != 1 or stream[2] or len(out) < size + SLACK:
        return False
    bit, end, at, last = 16, 8 * (len(stream) - 4), 0, 0
    while not last:
        last, kind, bit = _peek(stream, bit) & 1, _peek(stream, bit) >> 1 & 3, bit + 3
        if kind == _STORED:
            start = (bit + 7 >> 3) + 4
            head = _peek(stream, 8 * start - 32)
            count, bit = head & 0xFFFF, 8 * (start + (head & 0xFFFF))
            if bit > end or at + count > size or (head >> 16 ^ head) & 0xFFFF != 0xFFFF:
                return False
            for i in range(0, count - 63, 64):
                store(out, at + i, load_wide(stream, start + i))
            for i in range(count & -64, count):
                out[at + i] = stream[start + i]
            at += count
            continue
        bit = _read_codes(stream, bit, lengths, table) if kind == _DYNAMIC else -1
        if bit >= 0:
            bit, at = _symbols(stream, bit, table, steps, out, at, size)
        if not 0 <= bit <= end or at > size:
            return False
    return (
        at == size
        and end - 8 < bit
        and adler32(out[:size]) == load_big_endian(stream, uint64(len(stream) - 8)) & 0xFFFFFFFF
    )
