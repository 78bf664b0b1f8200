"""The directories of a classic little-endian GeoTIFF with tiles, Deflate and overviews."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

TILE = 256
_ASCII, _SHORT, _LONG, _DOUBLE = 2, 3, 4, 12
_FORMATS = {_ASCII: "u1", _SHORT: "<u2", _LONG: "<u4", _DOUBLE: "<f8"}
_DEFLATE, _HORIZONTAL_PREDICTOR, _PIXEL_IS_POINT, _METRE, _DEGREE = 8, 2, 2, 9001, 9102
_GEO_ASCII_TAG = 34737
Tags = dict[int, tuple[int, Any]]


@dataclass(frozen=True)
class Georeference:
    """`left` and `top` are the centre of the upper-left pixel."""

    epsg: int
    citation: str
    left: float
    top: float
    pixel: float


def header(
    shapes: Sequence[tuple[int, int]],
    sizes: Sequence[Sequence[int]],
    signed: bool,
    zero_is_nodata: bool,
    place: Georeference,
) -> bytes:
    """Everything before the tiles, which follow with the last level first. `sizes` are each level's tiles'."""

    def directories(data_start: int) -> bytes:
        out = bytearray(b"II*\0" + struct.pack("<I", 8))
        for level, (shape, counts) in enumerate(zip(shapes, sizes, strict=True)):
            start = data_start + sum(map(sum, sizes[level + 1 :]))
            tags = _image_tags(shape, start + np.cumsum([0, *counts[:-1]]), counts, signed)
            tags |= {254: (_LONG, [1])} if level else _geo_tags(place)
            if zero_is_nodata:
                tags[42113] = (_ASCII, list(b"0\0"))
            out += _directory(tags, len(out), last=level == len(shapes) - 1)
        return bytes(out)

    return directories(len(directories(0)))


def tiles_of(file: BinaryIO, level: int) -> tuple[tuple[int, int], list[int], list[int]]:
    """A level's shape, and the offsets and sizes of its tiles, from a file that begins with our `header`."""

    def longs(at: int, count: int) -> list[int]:
        file.seek(at)
        return list(struct.unpack(f"<{count}I", file.read(4 * count)))

    file.seek(4)
    for _ in range(level + 1):
        file.seek(*struct.unpack("<I", file.read(4)))
        entries = list(struct.iter_unpack("<HHII", file.read(12 * int.from_bytes(file.read(2), "little"))))
    tags = {tag: [value] if count == 1 else longs(value, count) for tag, kind, count, value in entries if kind == _LONG}
    return (tags[257][0], tags[256][0]), tags[324], tags[325]


def _image_tags(shape: tuple[int, int], offsets: Any, counts: Sequence[int], signed: bool) -> Tags:
    short = {258: 16, 259: _DEFLATE, 262: 1, 277: 1, 284: 1, 317: _HORIZONTAL_PREDICTOR, 322: TILE, 323: TILE}
    tags: Tags = {tag: (_SHORT, [value]) for tag, value in (short | {339: 2 if signed else 1}).items()}
    return tags | {256: (_LONG, [shape[1]]), 257: (_LONG, [shape[0]]), 324: (_LONG, offsets), 325: (_LONG, counts)}


def _geo_tags(place: Georeference) -> Tags:
    citation, datum = f"{place.citation}|".encode("ascii"), b"WGS 84|"
    keys = [
        (1024, 0, 1, 1),
        (1025, 0, 1, _PIXEL_IS_POINT),
        (1026, _GEO_ASCII_TAG, len(citation), 0),
        (2049, _GEO_ASCII_TAG, len(datum), len(citation)),
        (2054, 0, 1, _DEGREE),
        (3072, 0, 1, place.epsg),
        (3076, 0, 1, _METRE),
    ]
    return {
        33550: (_DOUBLE, [place.pixel, place.pixel, 0]),
        33922: (_DOUBLE, [0, 0, 0, place.left, place.top, 0]),
        34735: (_SHORT, np.ravel([(1, 1, 0, len(keys)), *keys])),
        _GEO_ASCII_TAG: (_ASCII, list(citation + datum + b"\0")),
    }


def _directory(tags: Tags, offset: int, last: bool) -> bytes:
    entries, overflow = b"", b""
    overflow_start = offset + 2 + 12 * len(tags) + 4
    for tag, (kind, values) in sorted(tags.items()):
        data = np.asarray(values).astype(_FORMATS[kind]).tobytes()
        if len(data) > 4:
            data, overflow = (struct.pack("<I", overflow_start + len(overflow)), overflow + data + bytes(len(data) % 2))
        entries += struct.pack("<HHI4s", tag, kind, len(values), data)
    following = 0 if last else overflow_start + len(overflow)
    return struct.pack("<H", len(tags)) + entries + struct.pack("<I", following) + overflow
