"""Structured arrays as tables of the HDF5 high-level library (H5TB)."""

from __future__ import annotations

import re
from collections.abc import Iterator

import h5py
import numpy as np

from l8dask.errors import L8Error

MAX_TABLE_BYTES = 1 << 30
_CHUNK_BYTES = 1 << 18
# Characters that print alike, and so are confused in documents.
_LOOKALIKES = str.maketrans("0i", "ol")


def write_table(file: h5py.File, path: str, records: np.ndarray) -> None:
    """Write a new table, and any groups above it. Members keep their order and offsets."""
    records = np.array(records, ndmin=1, order="C")
    for _, member in _members(records):
        # A one-byte string has no room for a terminator: it is a bare character.
        if member.dtype.kind == "S" and member.itemsize > 1:
            member[...] = member.astype(f"S{member.itemsize - 1}")
    folder, _, name = path.strip("/").rpartition("/")
    group = file.require_group(folder or "/")
    stored_type = _hdf5_type(records.dtype)
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_chunk((max(1, min(len(records), _CHUNK_BYTES // records.itemsize)),))
    creation.set_obj_track_times(False)
    space = h5py.h5s.create_simple(records.shape, (h5py.h5s.UNLIMITED,))
    table = h5py.h5d.create(group.id, name.encode(), stored_type, space, dcpl=creation)
    # Naming the stored type as the memory type stops HDF5 from blanking one-byte strings.
    table.write(h5py.h5s.ALL, h5py.h5s.ALL, records, mtype=stored_type)
    fields = {f"FIELD_{index}_NAME": field for index, field in enumerate(records.dtype.names or ())}
    for key, text in {"CLASS": "TABLE", "VERSION": "3.0", "TITLE": name, **fields}.items():
        write_text_attribute(table, key, text)


def write_text_attribute(owner: h5py.h5d.DatasetID | h5py.h5g.GroupID, name: str, text: str) -> None:
    """A scalar NUL-terminated string, as the high-level library writes and expects it."""
    value = np.array(text.encode(), f"S{len(text.encode()) + 1}")
    string = _hdf5_type(value.dtype)
    h5py.h5a.create(owner, name.encode(), string, h5py.h5s.create(h5py.h5s.SCALAR)).write(value, mtype=string)


def read_table(file: h5py.File, path: str, dtype: np.dtype) -> np.ndarray:
    """A table as `dtype`, whatever the order, offsets and sizes of the stored members.

    Names match regardless of case and punctuation, and `dtype.metadata["aliases"]` may map other
    spellings to ours. A missing member is NaN where it can be, and otherwise zero or empty.
    """
    stored = _read_records(file, path)
    spellings = dtype.metadata.get("aliases", {}) if dtype.metadata else {}
    aliases = {_key(other): _key(ours) for other, ours in spellings.items()}
    sources = {aliases.get(_key(name), _key(name)): member for name, member in _members(stored)}
    records = np.zeros(len(stored), dtype)
    targets = list(_members(records))
    if not any(_key(name) in sources for name, _ in targets):
        raise L8Error(file.filename, f"table {path} has none of the expected members")
    for name, target in targets:
        if target.dtype.kind == "f":
            target[...] = np.nan
        if _key(name) in sources and len(stored):
            try:
                _copy(sources[_key(name)], target)
            except (TypeError, ValueError) as error:
                raise L8Error(file.filename, f"member {name} of table {path} has the wrong type") from error
    return records


def _read_records(file: h5py.File, path: str) -> np.ndarray:
    try:
        table = file.get(path)
        if not isinstance(table, h5py.Dataset) or table.dtype.names is None or table.shape is None:
            raise L8Error(file.filename, f"has no table {path}")
        if table.size * table.dtype.itemsize > MAX_TABLE_BYTES:
            raise L8Error(file.filename, f"table {path} is over the limit of {MAX_TABLE_BYTES >> 30} GiB")
        return np.reshape(table[...], -1)
    except (OSError, KeyError, RuntimeError, TypeError, UnicodeError) as error:
        raise L8Error(file.filename, f"table {path} cannot be read: {error}") from error


def _members(records: np.ndarray, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """A view of each plain member, nested ones under dotted names."""
    for name in records.dtype.names or ():
        member = records[name]
        if member.dtype.names:
            yield from _members(member, f"{prefix}{name}.")
        else:
            yield prefix + name, member


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower().translate(_LOOKALIKES)


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    rows = source.reshape(len(source), -1)
    if target.dtype.kind == "S":
        if rows.dtype.kind != "O" and rows.itemsize == 1:  # an array of characters
            rows = np.ascontiguousarray(rows).view(f"S{rows.shape[1]}")
        # C leaves stale bytes after the terminator.
        target[...] = [text.partition(b"\0")[0] for text in rows[:, 0].astype("S").tolist()]
        return
    # Arrays are matched in memory order, since their declared shapes vary.
    flat = target.reshape(len(target), -1).copy()
    shared = min(flat.shape[1], rows.shape[1])
    with np.errstate(invalid="ignore", over="ignore"):
        flat[:, :shared] = rows[:, :shared]
    target[...] = flat.reshape(target.shape)


def _hdf5_type(dtype: np.dtype) -> h5py.h5t.TypeID:
    if dtype.fields:
        compound = h5py.h5t.create(h5py.h5t.COMPOUND, dtype.itemsize)
        for name, (member, offset, *_) in dtype.fields.items():
            compound.insert(name.encode(), offset, _hdf5_type(member))
        return compound
    if dtype.subdtype:
        return h5py.h5t.array_create(_hdf5_type(dtype.base), dtype.shape)
    if dtype.kind == "S":
        string = h5py.h5t.C_S1.copy()
        string.set_size(dtype.itemsize)
        return string
    return h5py.h5t.py_create(dtype)
