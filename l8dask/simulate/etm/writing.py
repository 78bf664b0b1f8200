"""Writing HDF-EOS2 swaths and points and plain Vdata with pyhdf, laid out as the HDF-EOS2 library lays them."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from l8dask.errors import L8Error
from l8dask.etm.hdf import eos
from l8dask.etm.hdf.elements import Tag
from l8dask.etm.hdf.library import library
from l8dask.etm.records import SIMULATED
from l8dask.simulate.etm.structure import Swath, number_type, order_of, point_text, swaths_text

_VERSION = "HDFEOS_V2.19"
_TEXT_PIECE = 32_000
_POINT_LEVELS = 8


def write_swaths(path: Path, swaths: Sequence[Swath]) -> None:
    with _new_file(path, swaths_text(swaths)) as file:
        for swath in swaths:
            places = [
                file.table(name, {name: values})
                if values.ndim == 1
                else file.array(name, swath, dimensions, values.dtype, [values])
                for name, (dimensions, values) in swath.geolocation.items()
            ]
            indexes = {
                f"{eos.INDEX_MAP}{name}/{to}": ("Index", index.astype(np.int32))
                for name, (to, index) in swath.maps.items()
                if isinstance(index, np.ndarray)
            }
            named = {name: ("AttrValues", values) for name, values in swath.attributes.items()}
            attributes = [
                file.table(name, {key: values[None]}, "Attr0.0") for name, (key, values) in (indexes | named).items()
            ]
            image = swath.image
            data = [file.array(image.name, swath, list(image.dimensions), np.dtype("u1"), image.blocks)]
            parts = {eos.GEOLOCATION: places, eos.DATA: data, eos.SWATH_ATTRIBUTES: attributes}
            file.group(swath.name, "SWATH", [file.group(name, "SWATH Vgroup", part) for name, part in parts.items()])


def write_point(path: Path, name: str, level: str, records: np.ndarray) -> None:
    with _new_file(path, point_text(name, level, records.dtype)) as file:
        written = file.table("LevelWritten", {"LevelWritten": (np.arange(_POINT_LEVELS) == 0).astype("u1")})
        parts = {eos.POINT_DATA: [file.records(level, records)], "Linkage Vgroup": [], "Point Attributes": []}
        file.group(name, "POINT", [written, *(file.group(key, "POINT Vgroup", part) for key, part in parts.items())])


def write_table(path: Path, kind: str, records: np.ndarray) -> None:
    """One Vdata that is named for its file."""
    with _new_file(path, None) as file:
        file.records(path.name, records, kind)


@contextmanager
def _new_file(path: Path, structure: str | None) -> Iterator[_File]:
    with library(path, "written"), ExitStack() as stack:
        from pyhdf import VS, V
        from pyhdf.HDF import HC, HDF
        from pyhdf.SD import SD, SDC

        file, arrays = HDF(str(path), HC.WRITE | HC.CREATE), None
        stack.callback(file.close)
        if structure is not None:
            arrays = SD(str(path), SDC.WRITE)
            stack.callback(arrays.end)
            arrays.setfillmode(SDC.NOFILL)
            texts = {"HDFEOSVersion": _VERSION} | {
                f"StructMetadata.{number}": structure[start : start + _TEXT_PIECE].ljust(_TEXT_PIECE, "\0")
                for number, start in enumerate(range(0, len(structure), _TEXT_PIECE))
            }
            for name, text in (texts | {SIMULATED: "by l8dask; not data of the USGS"}).items():
                arrays.attr(name).set(SDC.CHAR8, text)
        groups, tables = V.V(file), VS.VS(file)
        stack.callback(groups.end)
        stack.callback(tables.end)
        yield _File(path, groups, tables, arrays)


class _File:
    """Each method gives the tag and reference by which a group holds what it made."""

    def __init__(self, path: Path, groups: Any, tables: Any, arrays: Any) -> None:
        self.path, self.groups, self.tables, self.arrays = path, groups, tables, arrays

    def group(self, name: str, kind: str, members: Iterable[tuple[int, int]]) -> tuple[int, int]:
        group = self.groups.create(name)
        try:
            group._class = kind
            for tag, ref in members:
                group.add(int(tag), ref)
            return Tag.VGROUP, group._refnum
        finally:
            group.detach()

    def table(self, name: str, columns: dict[str, np.ndarray], kind: str = "") -> tuple[int, int]:
        record = [(key, values.dtype, values.shape[1:]) for key, values in columns.items()]
        return self.records(name, np.rec.fromarrays(list(columns.values()), np.dtype(record)), kind)

    def records(self, name: str, records: np.ndarray, kind: str = "") -> tuple[int, int]:
        from pyhdf import hdfext

        record = records.dtype
        fields = [(key, number_type(record[key])[0], order_of(record[key])) for key in record.names or ()]
        table = self.tables.create(name, fields)
        try:
            if kind:
                table._class = kind
            # pyhdf's own `write` packs one value at a time in Python, and a subinterval has 13 million.
            buffer = hdfext.array_byte(records.nbytes)
            ctypes.memmove(int(buffer.this), records.tobytes(), records.nbytes)
            if hdfext.VSwrite(table._id, buffer, len(records), 0) != len(records):
                raise L8Error(self.path, f"cannot be written: the HDF4 library failed on {name}")
            return Tag.VDATA_HEADER, table._refnum
        finally:
            table.detach()

    def array(
        self, name: str, swath: Swath, dimensions: Sequence[str], dtype: np.dtype, blocks: Iterable[np.ndarray]
    ) -> tuple[int, int]:
        shape = [swath.dimensions[dimension] for dimension in dimensions]
        array, row = self.arrays.create(name, number_type(dtype)[0], shape), 0
        try:
            for axis, dimension in enumerate(dimensions):
                array.dim(axis).setname(f"{dimension}:{swath.name}")
            for block in blocks:
                array.set(block, [row, 0], list(block.shape))
                row += len(block)
            return Tag.ARRAY_GROUP, array.ref()
        finally:
            array.endaccess()
