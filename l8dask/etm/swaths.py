"""One swath of one file: its scans' coordinates, read at once, and the place of its pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from l8dask.errors import L8Error, Problem
from l8dask.etm import timecodes
from l8dask.etm.bands import Band
from l8dask.etm.hdf.eos import EosFile, Swath
from l8dask.etm.hdf.objects import Array
from l8dask.etm.records import BAND_SWATH, PER_LINE, SwathKind

UNKNOWN_OFFSET = -1
CORNERS = ("ul", "ur", "ll", "lr")
_BLANKS = {"timecode": b"", "direction": b"U", "offset_lhs": UNKNOWN_OFFSET, "offset_rhs": UNKNOWN_OFFSET}


@dataclass(frozen=True, eq=False)
class Segment:
    """`fields` has one row for each whole scan of `image`, under the keys of `SwathKind.fields`."""

    image: Array
    fields: dict[str, np.ndarray]
    scenes: xr.Dataset | None
    problems: list[Problem]


def read_segment(file: EosFile, kind: SwathKind, band: Band, suffix: str) -> Segment:
    swath, image = _swath_and_image(file, kind, band, suffix)
    faults = []
    stored = {key: _stored(swath, kind, key, band) for key in kind.fields}
    listed = len(np.trim_zeros(stored["scan"], "b"))
    count, spare = divmod(image.shape[0], band.detectors)
    if 0 < listed < min(count, len(stored["scan"])) and not stored["seconds"][listed:].any():
        # The dimensions were made for more scans than came.
        count = listed
    elif listed > count or spare:
        faults.append(f"has pixels for {count} whole scans" + f" of the {listed} it lists" * (listed > count))
    if not count:
        raise L8Error(file.path, f"has no whole scan in {swath.name}")
    if not listed and suffix in band.suffixes[1:]:
        raise L8Error(file.path, "has lost the scan numbers that place it in band 8")
    short = [kind.fields[key].name for key, values in stored.items() if len(values) < count]
    if short:
        faults.append(f"lacks values of {', '.join(short)}")
    fields = {key: _padded(values, count, _BLANKS.get(key, 0)) for key, values in stored.items()}
    numbers = fields["scan"].astype(np.int64)
    if numbers[0] < 1 or (np.diff(numbers) <= 0).any():
        known = np.flatnonzero(numbers)
        first = max(int(np.median(numbers[known] - known)), 1) if known.size else 1
        if (numbers[known] != first + known).any():
            faults.append("has scan numbers out of order, and is numbered by position")
        numbers = first + np.arange(count)
    fields |= {"scan": numbers, "time": timecodes.best(fields["timecode"], fields["seconds"])}
    problems = [Problem("incomplete", f"{swath.name} {fault}", file.path.name) for fault in faults]
    scenes = _scenes(swath, band, int(numbers[0])) if kind is BAND_SWATH else None
    return Segment(image.rows(0, count * band.detectors), fields, scenes, problems)


def _swath_and_image(file: EosFile, kind: SwathKind, band: Band, suffix: str) -> tuple[Swath, Array]:
    name, salvage = kind.swath_name(suffix), file.elements.cut and kind is BAND_SWATH
    swath = file.remains_of_swath(name) if salvage and not file.names("SWATH") else file.swath(name)
    try:
        image = swath.array(kind.image)
    except (IndexError, ValueError):
        if not salvage:
            raise
        image = None
    if image is None and salvage:
        image = file.largest_bytes(kind.samples(band))
    if image is None:
        raise L8Error(file.path, f"has no {kind.image} in {name}")
    if len(image.shape) != 2 or image.dtype != np.uint8 or not image.shape[1]:
        raise L8Error(file.path, f"{kind.image} is {image.dtype} of shape {image.shape}, not lines of bytes")
    detectors = swath.attributes.get("detector_count", np.zeros(0))
    if detectors.size and detectors[0] != band.detectors:
        raise L8Error(file.path, f"{name} has {detectors[0]} detectors a scan, not {band.detectors}")
    return swath, image


def _stored(swath: Swath, kind: SwathKind, key: str, band: Band) -> np.ndarray:
    """A field with one row a scan. It has no rows if it is absent."""
    field = kind.fields[key]
    values = swath.read(field.name)
    values = np.zeros(0, field.kind) if values is None else values.ravel()
    width = band.detectors if key in PER_LINE else field.order
    values = values[: len(values) - len(values) % width]
    if field.kind == "S1":
        return np.frombuffer(values.tobytes(), f"S{width}")
    return values.astype(field.kind).reshape((-1, width) if key in PER_LINE else -1)


def _padded(values: np.ndarray, count: int, blank: object) -> np.ndarray:
    rest = np.full((max(count - len(values), 0), *values.shape[1:]), blank, values.dtype)
    return np.concatenate([values[:count], rest])


def _scenes(swath: Swath, band: Band, first_scan: int) -> xr.Dataset | None:
    """Where the swath puts its scenes (Tables 2-7 and 2-10)."""
    variables: dict[str, tuple] = {}
    for short, name in (("latitude", "Latitude"), ("longitude", "Longitude")):
        centres, corners = swath.read(f"scene_center_{short}"), swath.read(name)
        if centres is None or corners is None or not centres.size or corners.size != 4 * centres.size:
            return None
        variables[f"center_{short}"] = ("scene", centres.ravel(), {"units": "degree"})
        variables[short] = (("scene", "corner"), corners.reshape(-1, 4), {"units": "degree"})
    scenes = xr.Dataset(variables, {"corner": list(CORNERS)})
    index = swath.index_map("GeoTrack")
    if index is not None and index.size == 2 * scenes.sizes["scene"]:
        scans = first_scan + index.astype(np.int64) // band.detectors
        scenes = scenes.assign(first_scan=("scene", scans[0::2]), last_scan=("scene", scans[1::2]))
    return scenes
