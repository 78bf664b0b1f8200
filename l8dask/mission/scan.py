"""Finding the packets in a file, whatever lies between them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numba import int64
from numpy.typing import NDArray

from l8dask.base.jit import inline, kernel, lean_kernel
from l8dask.base.paths import read_range
from l8dask.mission import packets
from l8dask.mission.packets import FIRST_COMPRESSED_ID, MAX_COMPRESSED_SIZE, OLI_FORMAT, PREFIX, Bytes
from l8dask.mission.rice import decode_residuals

Integers = NDArray[np.int64]
# The columns of a packet list. `OFFSET` is that of the prefix; `SIZE` is the true size of the data field.
# `DECLARED` is the length field, or `RELABELLED`. A packet is `LOOSE` if damage touches it: its prefix is
# wrong, or no prefix stands where it ends.
ID, OFFSET, SIZE, DECLARED, LOOSE = range(5)
COLUMNS, RELABELLED = 5, -1
# A file with no packet this far in is not mission data.
SEARCH_LIMIT = 64 << 20
# Past this many false starts the rest of a window counts as junk, so that no file takes long.
_MAX_SETBACKS = 20_000
_WINDOW = 32 << 20
_LOOKAHEAD = 128 << 10
_UNKNOWN, _VARIABLE = -1, 0
_ANY = -1
_OLI_HEADER_ID = OLI_FORMAT.header_id
_TIRS_HEADER_ID = packets.TIRS_FORMAT.header_id


def _rules() -> Integers:
    """By id: the size, then the two ids that may come next. Ancillary packets and headers always may."""
    rules = np.full((1 << 16, 3), _UNKNOWN)
    rules[packets.ANCILLARY_ID] = packets.ANCILLARY_SIZE, _ANY, _ANY
    rules[packets.IMAGE_HEADER_ID] = packets.IMAGE_HEADER.itemsize, OLI_FORMAT.crc_id, OLI_FORMAT.crc_id
    for form in packets.FORMATS.values():
        kinds = [(form.first_band_id, form.band_size)]
        if form is OLI_FORMAT:
            kinds.append((FIRST_COMPRESSED_ID, _VARIABLE))
        rules[form.header_id] = form.header.itemsize, kinds[0][0], kinds[-1][0]
        rules[form.crc_id] = form.crc_size, form.header_id, form.header_id
        for first, size in kinds:
            for band in range(form.bands):
                after = first + band + 1 if band + 1 < form.bands else form.crc_id
                rules[first + band] = size, after, after
    return rules


_RULES = _rules()


def scan_windows(path: Path, size: int) -> Iterator[tuple[Integers, Bytes, int]]:
    """A window at a time: the packets (a row each), the window's bytes, and its offset in the file."""
    position, last_id = 0, _ANY
    while position < size and (last_id != _ANY or position < SEARCH_LIMIT):
        stop = min(position + _WINDOW, size)
        data = read_range(path, position, min(stop + _LOOKAHEAD, size))
        rows, reached = scan_bytes(data, stop - position, last_id)
        rows[:, OFFSET] += position
        yield rows, data, position
        position += reached
        last_id = int(rows[-1, ID]) if len(rows) else last_id


def scan_bytes(data: Bytes, stop: int, last_id: int = _ANY) -> tuple[Integers, int]:
    """The packets that start before `stop`, and the offset at which to go on."""
    found, position, setbacks = [np.empty((0, COLUMNS), np.int64)], 0, 0
    rows = np.empty((8192, COLUMNS), np.int64)
    while position < stop and setbacks < _MAX_SETBACKS:
        count, position = _walk(data, position, stop, _RULES, rows)
        if count:
            found.append(rows[:count].copy())
            last_id = int(rows[count - 1, ID])
            continue
        setbacks += 1
        row = _salvage(data, position, last_id) or _by_its_place(data, position, found)
        if row is None:
            position = _next_start(data, position + 1, stop, last_id, _RULES)
        else:
            found.append(np.array([row]))
            position, last_id = position + PREFIX + row[SIZE], row[ID]
    return np.concatenate(found), max(position, stop)


def _salvage(data: Bytes, position: int, last_id: int) -> tuple[int, ...] | None:
    """A packet that no other follows where its length says, if its data field looks whole all the same."""
    start = position + PREFIX
    if start > len(data):
        return None
    packet_id, declared = (int(word) for word in data[position:start].view(">u2"))
    for size in _sizes(data, start, packet_id):
        end = start + size
        # It was cut short if others begin inside it. Or it is none: a frame header ends in what reads as an id.
        if _next_start(data, position + 1, end, _ANY, _RULES) < end:
            continue
        followed = _next_start(data, end, end + 1, packet_id, _RULES) == end
        if size == declared or followed or (end == len(data) and last_id != _ANY):
            return packet_id, position, size, declared, size != declared or (not followed and end < len(data))
    return None


def _by_its_place(data: Bytes, position: int, found: list[Integers]) -> tuple[int, ...] | None:
    """A packet whose id is ruined, if it fills the room between two others as the one that belongs there would."""
    before = [row for rows in found[-2:] for row in rows[-2:].tolist()]
    if not before or before[-1][OFFSET] + PREFIX + before[-1][SIZE] != position:
        return None
    last_id = next((row[ID] for row in before[::-1] if row[ID] != packets.ANCILLARY_ID), None)
    expected = [] if last_id is None else _RULES[last_id, 1:].tolist()
    expected += [packets.IMAGE_HEADER_ID] * (last_id == _OLI_HEADER_ID)
    for packet_id in dict.fromkeys(expected):
        for size in _sizes(data, position + PREFIX, packet_id):
            end = position + PREFIX + size
            after = bytes(data[end : end + 2])
            next_id = int.from_bytes(after) if len(after) == 2 else None
            if next_id in (None, packets.ANCILLARY_ID, *_RULES[packet_id, 1:].tolist()) and (
                _next_start(data, position + 1, end + 1, _ANY, _RULES) >= end
            ):
                return packet_id, position, size, RELABELLED, True
    return None


def _sizes(data: Bytes, start: int, packet_id: int) -> list[int]:
    """What the data field at `start` could measure, whatever its length field says."""
    sizes = [int(_RULES[packet_id, 0])]
    if sizes == [_VARIABLE]:
        mapped = np.empty(OLI_FORMAT.samples, np.uint16)
        bits = decode_residuals(data[start : start + MAX_COMPRESSED_SIZE], mapped)
        sizes = [(bits + 15) // 16 * 2, (bits + 7) // 8]
    return [size for size in sizes if 0 < size <= len(data) - start]


def relabel(rows: Integers) -> None:
    """Where a band packet's id has turned into another's, give it the id that its two neighbours call for."""
    places = np.flatnonzero(rows[:, ID] != packets.ANCILLARY_ID)
    ids = rows[places, ID]
    follows = (ids[1:] == _RULES[ids[:-1], 1]) | (ids[1:] == _RULES[ids[:-1], 2])
    for k in (np.flatnonzero(~follows[:-1] | ~follows[1:]) + 1).tolist():
        row, stretch = rows[places[k]], rows[places[k - 1] : places[k + 1] + 1]
        if (np.diff(stretch[:, OFFSET]) != PREFIX + stretch[:-1, SIZE]).any():
            continue
        for packet_id in _RULES[rows[places[k - 1], ID], 1:].tolist():
            fits = _RULES[packet_id, 0] in (row[SIZE], _VARIABLE) and min(packet_id, row[ID]) >= FIRST_COMPRESSED_ID
            if fits and packet_id != row[ID] and ids[k + 1] in _RULES[packet_id, 1:]:
                row[[ID, DECLARED]] = packet_id, RELABELLED
                break


@inline
def _plausible(data: Bytes, position: int, rules: Integers) -> tuple[int, int]:
    """The id and size of a prefix that could be real, else an id of -1."""
    if position + PREFIX > len(data):
        return -1, 0
    packet_id = int64(data[position]) << 8 | int64(data[position + 1])
    size = int64(data[position + 2]) << 8 | int64(data[position + 3])
    wanted = rules[packet_id, 0]
    fits = 0 < size <= MAX_COMPRESSED_SIZE if wanted == _VARIABLE else size == wanted
    return packet_id if fits else -1, size


@inline
def _may_follow(first: int, second: int, rules: Integers) -> bool:
    if first == packets.ANCILLARY_ID or second == packets.ANCILLARY_ID:
        return True
    if first == _OLI_HEADER_ID and second == packets.IMAGE_HEADER_ID:
        return True
    return second == rules[first, 1] or second == rules[first, 2]


@lean_kernel
def _walk(data: Bytes, position: int, stop: int, rules: Integers, rows: Integers) -> tuple[int, int]:
    """List packets for as long as each ends where another begins."""
    count = 0
    packet_id, size = _plausible(data, position, rules)
    while packet_id >= 0 and position < stop and count < len(rows):
        end = position + PREFIX + size
        next_id, next_size = _plausible(data, end, rules)
        if next_id < 0 and end != len(data):
            break
        rows[count, ID], rows[count, OFFSET], rows[count, LOOSE] = packet_id, position, 0
        rows[count, SIZE] = rows[count, DECLARED] = size
        count += 1
        position, packet_id, size = end, next_id, next_size
    return count, position


@kernel
def _next_start(data: Bytes, position: int, stop: int, last_id: int, rules: Integers) -> int:
    """The first prefix that its successor confirms, or that is just what should follow `last_id`; else `stop`."""
    while position < stop:
        packet_id, size = _plausible(data, position, rules)
        if packet_id >= 0:
            opens_frame = packet_id in (_OLI_HEADER_ID, _TIRS_HEADER_ID)
            if last_id != _ANY and (opens_frame or _may_follow(last_id, packet_id, rules)):
                return position
            next_id = _plausible(data, position + PREFIX + size, rules)[0]
            if next_id >= 0 and _may_follow(packet_id, next_id, rules):
                return position
        position += 1
    return stop
