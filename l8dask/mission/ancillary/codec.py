"""Messages declared as runs of big-endian bit fields, decoded and encoded for many packets at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

PACKET_BYTES = 4096
UNUSED = "-"
Packets = NDArray[np.uint8]
Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Field:
    """Every place of one name in a message. A name that recurs is an array."""

    kind: str  # u, i or f, as in numpy
    bits: int
    offsets: tuple[int, ...]  # in bits from the packet's start

    @cached_property
    def dtype(self) -> np.dtype:
        return np.dtype(f"{self.kind}{next(size for size in (1, 2, 4, 8) if size * 8 >= self.bits)}")

    @cached_property
    def _whole_bytes(self) -> bool:
        return self.bits == 8 * self.dtype.itemsize and not any(offset % 8 for offset in self.offsets)

    @cached_property
    def _starts(self) -> slice | list[int]:
        starts = [offset // 8 for offset in self.offsets]
        step = starts[1] - starts[0] if len(starts) > 1 else 1
        evenly = step > 0 and starts == list(range(starts[0], starts[-1] + 1, step))
        return slice(starts[0], starts[-1] + 1, step) if evenly else starts

    @cached_property
    def _word(self) -> np.dtype:
        """A type that holds the field wherever in a byte it starts."""
        return np.dtype("u4" if self.bits <= 24 else "u8")

    def _shift(self, offset: int) -> int:
        return 8 * self._word.itemsize - self.bits - offset % 8

    def read(self, packets: Packets) -> np.ndarray:
        if self._whole_bytes:
            return _at_every_byte(packets, self.dtype)[:, self._starts].astype(self.dtype, order="C")
        words = _at_every_byte(packets, self._word)[:, self._starts]
        shifts = np.array([self._shift(offset) for offset in self.offsets], self._word)
        return ((words >> shifts) & ((1 << self.bits) - 1)).astype(self.dtype, order="C")

    def write(self, packets: Packets, values: np.ndarray) -> None:
        if self._whole_bytes:
            _at_every_byte(packets, self.dtype)[:, self._starts] = values
            return
        words = _at_every_byte(packets, self._word)
        for offset, column in zip(self.offsets, values.astype(self._word).T, strict=True):
            shift = self._shift(offset)
            mask = self._word.type(((1 << self.bits) - 1) << shift)
            words[:, offset // 8] = (words[:, offset // 8] & ~mask) | ((column << shift) & mask)


@dataclass(frozen=True)
class Message:
    """`layout` is words in packet order: a type such as `u12:` applies to the names that follow it."""

    table: str  # in the format book
    start: int
    size: int
    layout: str
    records: int = 1  # how many times the layout repeats, each time as a record of its own

    @cached_property
    def fields(self) -> dict[str, Field]:
        places: dict[str, tuple[str, int, list[int]]] = {}
        kind, bits, offset = "u", 8, 8 * self.start
        for word in self.layout.split() * self.records:
            if word.endswith(":"):
                kind, bits = word[0], int(word[1:-1])
                continue
            if word != UNUSED:
                places.setdefault(word, (kind, bits, []))[2].append(offset)
            offset += bits
        if offset != 8 * (self.start + self.size):
            raise ValueError(f"the fields of table {self.table} do not add up to {self.size} bytes")
        return {name: Field(kind, bits, tuple(offsets)) for name, (kind, bits, offsets) in places.items()}

    def read(self, packets: Packets, name: str) -> np.ndarray:
        """One field as (packets,), or as (packets, places) where it recurs."""
        values = self.fields[name].read(packets)
        return values[:, 0] if values.shape[1] == 1 else values

    def decode(self, packets: Packets) -> Columns:
        return {name: self.read(packets, name) for name in self.fields}

    def encode(self, packets: Packets, columns: Mapping[str, ArrayLike]) -> None:
        """Set the named fields in place, from anything that broadcasts to what `read` gives."""
        for name, values in columns.items():
            field = self.fields[name]
            column = np.asarray(values)[..., None] if len(field.offsets) == 1 else np.asarray(values)
            field.write(packets, np.broadcast_to(column, (len(packets), len(field.offsets))))

    def bytes_of(self, packets: Packets) -> Packets:
        return packets[:, self.start : self.start + self.size]


def _at_every_byte(packets: Packets, dtype: np.dtype) -> np.ndarray:
    """A view of contiguous packets with one big-endian value starting at each byte."""
    shape = (len(packets), PACKET_BYTES - dtype.itemsize + 1)
    if not len(packets):
        return np.empty(shape, dtype)
    return np.ndarray(shape, dtype.newbyteorder(">"), packets, strides=(PACKET_BYTES, 1))
