"""Band packets to samples: 12-bit unpacking, and CCSDS 121 as OLI uses it.

A compressed packet is blocks of 16 mapped residuals with no reference samples. The predictor is the same
sample of the frame before.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import int64, uint16, uint32, uint64
from numpy.typing import NDArray

from l8dask.base.intrinsics import count_ones, leading_zeros, load_big_endian, on_stack, store_little_endian
from l8dask.base.jit import inline, kernel, lean_kernel, subroutine
from l8dask.base.vectors import cast, filled, load, ramp, store, view, where
from l8dask.mission.packets import FORMATS, MAX_COMPRESSED_SIZE, Bytes

Samples = NDArray[np.uint16]
BLOCK = 16
SEGMENT = 64
RAW_BLOCK = 15
REST_OF_SEGMENT = 5
# Zeros after a packet's copy, enough for the longest block that can start inside it.
GUARD = 64
_LONGEST_STREAM, _MOST_SAMPLES = MAX_COMPRESSED_SIZE + GUARD, max(form.samples for form in FORMATS.values())
# What `decode_rows` does with a row.
ZERO, DECODE, REPEAT = 0, 1, 2
# The bytes that hold nearly any block's unary codes, room to list their ends, and the blocks finished together.
_USUAL_BYTES, _ENDS, _WAITING = 5, 64, 32
# By a byte's place in a word and its value: how many of the word's bits lie up to each of its ones, a byte for each.
_PLACES = np.argsort(~np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1), kind="stable") + 1
_ONES = (_PLACES + 8 * np.arange(8)[:, None, None]).astype(np.uint8).view("<u8")[..., 0].copy()


@inline
def _window(stream: Bytes, bit: int) -> int:
    """At least 57 bits from `bit` on, left-justified."""
    return load_big_endian(stream, bit >> uint64(3)) << (bit & uint64(7))


@inline
def _unary(stream: Bytes, bit: int, end: int) -> int:
    """The count of zeros before the next one. It passes `end` if there is none."""
    at = bit
    while at < end:
        word = _window(stream, at)
        if word:
            return at + leading_zeros(word) - bit
        at += uint64(57)
    return at - bit


@inline
def _fields(stream: Bytes, bit: int, size: int) -> Any:
    """A block's 16 numbers of `size` bits. Each lane takes two."""
    lanes, four = ramp(uint64), size * uint64(4)
    words = filled(_window(stream, bit))
    for quarter in range(1, 4):
        words = where(lanes >= 2 * quarter, _window(stream, bit + uint64(quarter) * four), words)
    pairs, mask = cast(words >> 1 >> 63 - (size + size << (lanes & 1)), uint32), (1 << size) - 1
    return view(pairs >> size & mask | (pairs & mask) << 16, uint16)


@subroutine
def _finish(stream: Bytes, ends: Bytes, notes: NDArray[np.uint64], waiting: int, mapped: Samples) -> int:
    """Vectors that were loaded as soon as their bytes were stored would hold up the search for the next block."""
    for n in range(waiting):
        at, bit, k = notes[n, 0], notes[n, 1], notes[n, 2]
        zeros = cast(load(ends[n], 1) - load(ends[n], 0) - 1, uint16)
        store(mapped, at, zeros << k | _fields(stream, bit, k))
    return uint64(0)


@inline
def decode_blocks(stream: Bytes, size: int, first_bit: int, block: int, stop: int, mapped: Samples) -> tuple[int, int]:
    """Decode a guarded stream into `mapped`, from one block until `stop` is reached or passed.

    Gives the next bit, which is -1 if it is no such stream, and the next block.
    """
    one, end = uint64(1), uint64(size) * uint64(8)
    bit, blocks = uint64(first_bit), len(mapped) // BLOCK
    # Of usual blocks that are waiting: where each unary code ends, after a zero; and their place, bit and k.
    ends, notes, waiting = on_stack(_WAITING, _ENDS, np.uint8), on_stack(_WAITING, 3, uint64), uint64(0)
    while block < stop:
        if bit >= end:
            return -1, block
        at, word = uint64(block * BLOCK), _window(stream, bit)
        option, word, bit = word >> uint64(60), word << uint64(4), bit + uint64(4)
        k = option - one
        block += 1
        if k <= uint64(9) and count_ones(word) >= uint64(BLOCK):
            # The usual case: all 16 unary codes lie in one word, and nothing can overflow 16 bits.
            own, found = ends[waiting], one
            own[0] = 0
            for byte in range(8):
                if byte < _USUAL_BYTES or found <= uint64(BLOCK):
                    bits = word >> uint64(56 - 8 * byte) & uint64(255)
                    store_little_endian(own, found, _ONES[byte, bits])
                    found += count_ones(bits)
            bit += own[BLOCK]
            notes[waiting, 0], notes[waiting, 1], notes[waiting, 2] = at, bit, k
            bit, waiting = bit + k * uint64(BLOCK), waiting + one
            if waiting == _WAITING:
                waiting = _finish(stream, ends, notes, waiting, mapped)
            continue
        if option == uint64(RAW_BLOCK):
            k = uint64(12)
            for i in range(BLOCK):
                mapped[at + uint64(i)] = 0
        elif option:
            for i in range(BLOCK):
                zeros = _unary(stream, bit, end)
                bit += zeros + one
                if bit > end or zeros << k > uint64(4095):
                    return -1, block
                mapped[at + uint64(i)] = zeros << k
        else:
            k = uint64(0)
            bit += one
            if word >> uint64(63):
                for i in range(0, BLOCK, 2):
                    pair = _unary(stream, bit, end)
                    bit += pair + one
                    if bit > end:
                        return -1, block
                    total = uint64(0)
                    while pair > total:
                        total += one
                        pair -= total
                    mapped[at + uint64(i)] = total - pair
                    mapped[at + uint64(i + 1)] = pair
            else:
                run = int64(_unary(stream, bit, end)) + 1
                bit += uint64(run)
                block -= 1
                if run == REST_OF_SEGMENT:
                    run = min(SEGMENT - block % SEGMENT, blocks - block)
                elif run > REST_OF_SEGMENT:
                    run -= 1
                if run > blocks - block:
                    return -1, block
                for i in range(run * BLOCK):
                    mapped[at + uint64(i)] = 0
                block += run
        if k:
            store(mapped, at, load(mapped, at) | _fields(stream, bit, k))
            bit += k * uint64(BLOCK)
    _finish(stream, ends, notes, waiting, mapped)
    return int64(bit) if bit <= end else -1, block


@inline
def unmap(mapped: Samples, previous: Samples, out: Samples) -> bool:
    """Apply the residuals to the predictor. False if one of them is out of range."""
    seen = uint16(0)
    for i in range(len(out)):
        m, x = mapped[i], previous[i]
        seen = uint16(seen | m)
        above = uint16(4095 - x)
        half = uint16(m >> 1)
        near = uint16(x + uint16(half ^ uint16(0 - uint16(m & 1))))
        far = m if x < above else uint16(4095 - m)
        out[i] = near if m <= uint16(2 * min(x, above)) else far
    return seen < 4096


@inline
def guarded_copy(packet: Bytes, stream: Bytes) -> None:
    for i in range(len(packet)):
        stream[i] = packet[i]
    guard = stream[len(packet) :]
    for i in range(GUARD):
        guard[i] = 0


@inline
def _unpack(packet: Bytes, out: Samples) -> None:
    for i in range(len(out) // 2):
        a, b, c = uint16(packet[3 * i]), uint16(packet[3 * i + 1]), uint16(packet[3 * i + 2])
        out[2 * i] = a << 4 | b >> 4
        out[2 * i + 1] = (b & 15) << 8 | c


@kernel
def decode_residuals(packet: Bytes, mapped: Samples) -> int:
    """Fill `mapped` from the start of `packet`. Gives the bits used, or -1 if it is no CCSDS 121 stream."""
    stream = np.empty(len(packet) + GUARD, np.uint8)
    guarded_copy(packet, stream)
    return decode_blocks(stream, len(packet), 0, 0, len(mapped) // BLOCK, mapped)[0]


@kernel
def unpack_frame(data: Bytes, offsets: NDArray[np.int64], out: Samples) -> None:
    """The uncompressed packets whose data fields start at `offsets`, as (packet, sample)."""
    for band in range(len(out)):
        _unpack(data[offsets[band] :], out[band])


@lean_kernel
def decode_rows(
    data: Bytes, spans: NDArray[np.int64], actions: NDArray[np.uint8], out: Samples, alive: NDArray[np.bool_]
) -> None:
    """Decode consecutive frames into rows 1 and on of `out`, which is (row, packet, sample).

    Row 0 is the frame before. `spans` is (frame, packet, offset then size then whether compressed), and
    `alive` is (row, packet): a packet that is missing, bad, or predicted from such a one becomes zeros.
    """
    stream, mapped = on_stack(1, _LONGEST_STREAM, np.uint8)[0], on_stack(1, _MOST_SAMPLES, uint16)[0, : out.shape[2]]
    for band in range(out.shape[1]):
        for frame in range(len(actions)):
            previous, samples = out[frame, band], out[frame + 1, band]
            offset, size, compressed = spans[frame, band]
            good = actions[frame] == DECODE and offset >= 0 and 0 < size <= len(data) - offset
            if actions[frame] == REPEAT:
                good = alive[frame, band]
                for i in range(len(samples)):
                    samples[i] = previous[i]
            elif good and not compressed:
                good = size * 2 == len(samples) * 3
                if good:
                    _unpack(data[offset : offset + size], samples)
            elif good and alive[frame, band] and size <= MAX_COMPRESSED_SIZE:
                guarded_copy(data[offset : offset + size], stream)
                bits = decode_blocks(stream, size, 0, 0, len(mapped) // BLOCK, mapped)[0]
                good = bits >= 0 and unmap(mapped, previous, samples)
                # Only padding may follow: anything else means that the codes slipped out of step.
                for i in range((bits + 7) // 8, size):
                    good = good and stream[i] == 0
            else:
                good = False
            alive[frame + 1, band] = good
            if not good:
                for i in range(len(samples)):
                    samples[i] = 0


@kernel
def gather(frames: Samples, take: NDArray[np.uint32], out: Samples) -> None:
    """`out = frames[:, take]`."""
    for row in range(len(out)):
        source, target = frames[row], out[row]
        for i in range(len(take)):
            target[i] = source[take[i]]
