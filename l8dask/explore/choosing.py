"""Which bands and which frames a picture shows."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr

from l8dask.bands import Sensor
from l8dask.errors import L8Error
from l8dask.l0r.nodes import ROOT, SCENES, scene_of

BandName = int | str
Bands = BandName | Sequence[BandName] | None
_TRUE_COLOUR = ("B4", "B3", "B2")


def node_name(band: BandName) -> str:
    """`B4` for 4, "4" or "b4"."""
    text = str(band).strip()
    match = re.fullmatch(r"B?0*(\d{1,2}[LH]?)", text.upper())
    return f"B{match[1]}" if match else text


def band_names(bands: Bands) -> tuple[str, ...] | None:
    if bands is None:
        return None
    parts = bands.split(",") if isinstance(bands, str) else np.ravel(bands).tolist()
    names = tuple(map(node_name, parts))
    if len(names) not in (1, 3) or not all(names):
        raise L8Error(
            "bands", f"must be one band, or three for red, green and blue as in 6,5,4; not {bands!r}"
        )
    return names


def require_bands(subject: str, names: Sequence[str], present: Collection[str]) -> None:
    for name in names:
        if name not in present:
            raise L8Error(subject, f"has no band {name}: it has {', '.join(present) or 'none'}")


def shown_bands(subject: str, bands: Bands, present: Sequence[str]) -> tuple[str, ...]:
    """Those asked for; or else true colour, or the first band that there is."""
    if not present:
        raise L8Error(subject, "has no imagery to show")
    names = band_names(bands) or (_TRUE_COLOUR if set(_TRUE_COLOUR) <= set(present) else (present[0],))
    require_bands(subject, names, present)
    return names


def shown_frames(
    nodes: Mapping[str, xr.Dataset], sensor: Sensor, frames: np.ndarray, row: int | None
) -> tuple[int, int, int | None]:
    """The first and last frame of at most a scene's worth, and the row if they are a scene's."""
    first, last = int(frames.min()), int(frames.max())
    members = [f"SCENE_{end}_FRAME_{sensor.name}" for end in ("START", "STOP")]
    if row is not None:
        start, stop = (int(scene_of(nodes, row)[member]) for member in members)
        if stop < max(first, 1) or start > last:
            raise L8Error(nodes[ROOT].attrs["interval_id"], f"has no {sensor.name} frame of row {row}")
        return max(start, first), min(stop, last), row
    if last - first < sensor.scene_frames:
        return first, last, None
    middle = (first + last) // 2
    if SCENES in nodes:
        starts, stops = (np.ravel(nodes[SCENES][member]).astype(np.int64) for member in members)
        holding = np.flatnonzero((starts <= middle) & (middle <= stops))
        if len(holding):
            nearest = holding[np.argmin(np.abs(starts + stops - 2 * middle)[holding])]
            start, stop = max(int(starts[nearest]), first), min(int(stops[nearest]), last)
            return start, stop, int(np.ravel(nodes[SCENES]["row"])[nearest])
    return middle - sensor.scene_frames // 2, middle + sensor.scene_frames // 2, None
