"""The groups (Vgroups), tables (Vdata) and arrays (SDS) that HDF4 elements make up."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from l8dask.errors import L8Error
from l8dask.etm.hdf import library
from l8dask.etm.hdf.elements import MAX_WHOLE_BYTES, Elements, Extents, Tag, opened

# HDF4's number types: the code, and the name that HDF-EOS gives it.
NUMBER_TYPES = {
    "S1": (4, "CHAR8"),
    "f4": (5, "FLOAT32"),
    "f8": (6, "FLOAT64"),
    "i1": (20, "INT8"),
    "u1": (21, "UINT8"),
    "i2": (22, "INT16"),
    "u2": (23, "UINT16"),
    "i4": (24, "INT32"),
    "u4": (25, "UINT32"),
}
_BY_CODE = {code: kind for kind, (code, _) in NUMBER_TYPES.items()} | {3: "u1"}
_LITTLE_ENDIAN, _PC_ORDER = 0x4000, 4
_Header = TypeVar("_Header")


@dataclass(frozen=True)
class Group:
    name: str
    kind: str
    members: list[tuple[int, int]]

    def refs(self, tag: int) -> list[int]:
        return [ref for found, ref in self.members if found == tag]


@dataclass(frozen=True)
class Table:
    name: str
    kind: str
    ref: int
    record: np.dtype
    count: int
    interlaced: bool


@dataclass(frozen=True)
class Array:
    """Rows of a stored array: all that a task needs to read them. Without `extents` it is compressed."""

    path: Path
    ref: int
    dtype: np.dtype
    shape: tuple[int, ...]
    extents: Extents | None
    first_row: int = 0

    def rows(self, start: int, stop: int) -> Array:
        size = math.prod(self.shape[1:]) * self.dtype.itemsize
        extents = self.extents and self.extents.part(start * size, stop * size)
        shape = (stop - start, *self.shape[1:])
        return replace(self, shape=shape, extents=extents, first_row=self.first_row + start)

    def read(self) -> np.ndarray:
        if self.extents is None:
            stop = self.first_row + self.shape[0]
            return library.read_rows(self.path, self.ref, self.shape, self.first_row, stop)
        with opened(self.path) as file:
            return native(self.extents.read(file, self.path).view(self.dtype).reshape(self.shape))

    def read_small(self) -> np.ndarray:
        if math.prod(self.shape) * self.dtype.itemsize > MAX_WHOLE_BYTES:
            raise L8Error(self.path, f"holds a field larger than the limit of {MAX_WHOLE_BYTES >> 20} MiB")
        return self.read()


def native(values: np.ndarray) -> np.ndarray:
    return values.astype(values.dtype.newbyteorder("="), copy=False)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, form: str) -> tuple:
        values = struct.unpack_from(">" + form, self.data, self.at)
        self.at += struct.calcsize(">" + form)
        return values

    def text(self) -> str:
        return self.take(f"{self.take('H')[0]}s")[0].decode("latin-1").rstrip("\0")


def _group(_ref: int, cursor: _Cursor) -> Group:
    (count,) = cursor.take("H")
    members = list(zip(cursor.take(f"{count}H"), cursor.take(f"{count}H"), strict=True))
    return Group(cursor.text(), cursor.text(), members)


def _table(ref: int, cursor: _Cursor) -> Table:
    interlace, count, _, fields = cursor.take("HIHH")
    codes, _, _, orders = (cursor.take(f"{fields}H") for _ in range(4))
    record = np.dtype(
        [
            (cursor.text(), "><"[bool(code & _LITTLE_ENDIAN)] + _BY_CODE[code & 0xFF], (order,) * (order > 1))
            for code, order in zip(codes, orders, strict=True)
        ]
    )
    return Table(cursor.text(), cursor.text(), ref, record, count, interlace == 0)


class Objects:
    """What an open file holds. An object whose header is lost is left out and counted in `lost`."""

    def __init__(self, elements: Elements) -> None:
        self.elements, self.path, self.lost = elements, elements.path, 0
        self.groups = self._headers(Tag.VGROUP, _group)
        self.tables = self._headers(Tag.VDATA_HEADER, _table)
        # An array is described by a group of its own, and other groups point to it by another number.
        self.variables = {
            ref: group
            for group in self.groups.values()
            if group.kind == "Var0.0"
            for ref in group.refs(Tag.ARRAY_GROUP)
        }

    def _headers(self, tag: Tag, parse: Callable[[int, _Cursor], _Header]) -> dict[int, _Header]:
        found = {}
        for ref in self.elements.refs(tag):
            try:
                found[ref] = parse(ref, _Cursor(self.elements.read(tag, ref)))
            except (struct.error, KeyError, ValueError):
                self.lost += 1
        return found

    def groups_in(self, group: Group) -> list[Group]:
        return [self.groups[ref] for ref in group.refs(Tag.VGROUP) if ref in self.groups]

    def tables_in(self, group: Group) -> list[Table]:
        return [self.tables[ref] for ref in group.refs(Tag.VDATA_HEADER) if ref in self.tables]

    def records(self, table: Table) -> np.ndarray:
        """The whole records that the file holds, in its own byte order."""
        data, size = self.elements.read(Tag.VDATA, table.ref), table.record.itemsize
        records = np.frombuffer(data, table.record, min(table.count, len(data) // size) if size else 0)
        if table.interlaced:
            return records
        records = np.empty(table.count if len(records) == table.count else 0, table.record)
        for name, (field, offset, *_) in (table.record.fields or {}).items():
            records[name] = np.frombuffer(data, field, len(records), offset * len(records))
        return records

    def attributes(self, group: Group) -> dict[str, np.ndarray]:
        return {
            table.name: native(self.records(table)[table.record.names[0]]).ravel()
            for table in self.tables_in(group)
            if table.kind == "Attr0.0" and table.record.names
        }

    def file_attributes(self) -> dict[str, np.ndarray]:
        groups = [group for group in self.groups.values() if group.kind == "CDF0.0"]
        return self.attributes(groups[-1]) if groups else {}

    def array(self, ref: int) -> Array:
        """With as many rows as the file holds."""
        group, read = self.variables[ref], self.elements.read
        _, code, _, order = read(Tag.NUMBER_TYPE, group.refs(Tag.NUMBER_TYPE)[0])
        dtype = np.dtype("><"[order == _PC_ORDER] + _BY_CODE[code])
        cursor = _Cursor(read(Tag.ARRAY_DIMENSIONS, group.refs(Tag.ARRAY_DIMENSIONS)[0]))
        rows, *rest = cursor.take(f"{cursor.take('H')[0]}I")
        extents = self.elements.extents(Tag.ARRAY_DATA, next(iter(group.refs(Tag.ARRAY_DATA)), 0))
        if extents is not None:
            held = extents.size // max(math.prod(rest) * dtype.itemsize, 1)
            # The recorded size of an unlimited dimension is not kept up as rows are added.
            unlimited = any(dimension.kind == "UDim0.0" for dimension in self.groups_in(group))
            rows = held if unlimited else min(rows, held)
        return Array(self.path, ref, dtype, (rows, *rest), extents).rows(0, rows)

    def largest_bytes(self, width: int) -> Array:
        """The largest array as rows of bytes, for a file that has lost the descriptions at its end."""
        places = [self.elements.extents(Tag.ARRAY_DATA, ref) for ref in self.elements.refs(Tag.ARRAY_DATA)]
        none = Extents(np.zeros(0, np.int64), np.zeros(0, np.int64))
        extents = max(filter(None, places), key=lambda place: place.size, default=none)
        rows = extents.size // width
        return Array(self.path, 0, np.dtype("u1"), (rows, width), extents).rows(0, rows)
