"""The mirror scan correction data (MSCD) and the payload correction data (PCD)."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from l8dask.errors import L8Error, Problem
from l8dask.etm import records, timecodes
from l8dask.etm.hdf.eos import EosFile
from l8dask.etm.hdf.objects import Table, native
from l8dask.etm.records import Field

PREVIOUS_SCAN = ("scan_dir", "scan_dir_vote", "fhs_err", "fhs_vote", "shs_err", "shs_vote")
ADS, ADS_PER_MINOR_FRAME = "ads_xyz16", 16
AXES = ["x", "y", "z"]


def variable_name(field: str) -> str:
    """A slash cannot be part of a name in a tree or a Zarr store."""
    return re.sub(r"\W", "_", field)


def read_mscd(file: EosFile) -> tuple[xr.Dataset, list[Problem]]:
    columns, problems = _columns(file, records.MSCD, "fhs_err")
    table = xr.Dataset({variable_name(f.name): _variable("scan", f, columns[f.name]) for f in records.MSCD})
    scans = columns["scan_no"].astype(np.int64)
    if (np.diff(scans) <= 0).any():
        scans = max(int(np.median(scans - np.arange(len(scans)))), 1) + np.arange(len(scans))
        problems.append(Problem("numbering", "has scan numbers out of order", file.path.name))
    for name in PREVIOUS_SCAN:
        table[name].attrs["describes"] = "the previous scan"
    # Each scan's own values arrive with the next. A wholly filled scan brings zeros, not measurements.
    followed = np.r_[np.diff(scans) == 1, False]
    measured = followed & (np.roll(columns["filled_scan_flag"], -1) != records.ENTIRELY_FILLED)
    own = {"describes": "this scan"}
    table["direction"] = ("scan", np.where(followed, np.roll(table["scan_dir"].values, -1), "U"), own)
    for name, source in (("first_half_error", "fhs_err"), ("second_half_error", "shs_err")):
        table[name] = ("scan", np.where(measured, np.roll(columns[source], -1), np.nan), own)
    time = timecodes.best(columns["scan_timecode"], columns["Time"])
    return table.assign_coords(scan=scans, time=("scan", time)), problems


def read_pcd(file: EosFile) -> tuple[xr.Dataset, list[Problem]]:
    """One record a major frame, with fill values as NaN and the 128 ADS fields as one."""
    columns, problems = _columns(file, records.PCD, "majf_time")
    time = timecodes.best(columns["scan_timecode"], columns["majf_time"])
    variables = {
        variable_name(field.name): _variable("major_frame", field, columns[field.name])
        for field in records.PCD
        if field.name not in records.ADS_FIELDS
    }
    ads = np.stack([columns[name] for name in records.ADS_FIELDS], axis=1).reshape(len(time), -1, 3)
    ads = np.where(ads == records.ADS_FILL, np.nan, ads)
    variables[ADS] = (("major_frame", "ads_sample", "axis"), ads, {"units": "microradian"})
    coords = {"major_frame": np.arange(1, len(time) + 1), "time": ("major_frame", time), "axis": AXES}
    return xr.Dataset(variables, coords), problems


def _columns(file: EosFile, fields: Sequence[Field], mark: str) -> tuple[dict[str, np.ndarray], list[Problem]]:
    """Of the table that has the field `mark`, which is found so even if a cut has lost its point."""
    table = next((table for table in file.tables.values() if mark in (table.record.names or ())), None)
    if table is None:
        what = "MSCD" if fields is records.MSCD else "PCD"
        raise L8Error(file.path, f"has no {what} table")
    stored = file.records(table)
    if not len(stored):
        raise L8Error(file.path, "has no whole record")
    columns = {}
    for field, name in zip(fields, _stored_names(file, table, fields), strict=True):
        values = np.ascontiguousarray(stored[name])
        if values.size != len(stored) * field.order or (values.dtype.kind == "S" and field.kind != "S1"):
            raise L8Error(file.path, f"its field {field.name} is not of the book's type and size")
        columns[field.name] = (
            np.frombuffer(values.tobytes(), f"S{field.order}") if field.kind == "S1" else native(values)
        )
    lost = Problem("incomplete", f"has {len(stored)} of its {table.count} records", file.path.name)
    return columns, [lost] * (len(stored) < table.count)


def _stored_names(file: EosFile, table: Table, fields: Sequence[Field]) -> list[str]:
    """The book breaks names across lines and spells some two ways, so a name may differ in its place."""

    def letters(name: str) -> str:
        return re.sub(r"[^a-z0-9]", "", name.lower())

    stored = table.record.names or ()
    by_letters, wanted = {letters(name): name for name in stored}, {letters(f.name) for f in fields}
    names = []
    for place, field in enumerate(fields):
        renamed = len(stored) == len(fields) and letters(stored[place]) not in wanted
        if letters(field.name) not in by_letters and not renamed:
            raise L8Error(file.path, f"its table {table.name} has no field {field.name}")
        names.append(by_letters.get(letters(field.name)) or stored[place])
    return names


def _variable(along: str, field: Field, values: np.ndarray) -> tuple[Any, ...]:
    if field.kind == "S1":
        values = np.char.decode(values, "latin-1").astype(f"U{field.order}")
    elif field.fill is not None:
        # MAXFLOAT is another number from one compiler to the next, but always huge.
        filled = values > 1e37 if field.fill == records.MAXFLOAT else values == field.fill
        values = np.where(filled, np.nan, values.astype(np.result_type(values, np.float32)))
    return (along, field.dimension)[: values.ndim], values, {"units": field.units} if field.units else {}
