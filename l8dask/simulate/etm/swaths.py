"""The swaths of a simulated subinterval's band and calibration files."""

from __future__ import annotations

import numpy as np

from l8dask.etm import timecodes
from l8dask.etm.bands import SCENE_SCANS, Band
from l8dask.etm.records import BAND_SWATH, PER_LINE, SwathKind
from l8dask.simulate.etm.pixels import active_samples, lines_of
from l8dask.simulate.etm.plan import Plan, Scene
from l8dask.simulate.etm.structure import Image, Swath

_LINES, _SAMPLES = "ScanLineTrack", "PixelsXTrack"


def segments_of(plan: Plan, band: Band, most: int) -> dict[str, tuple[int, int]]:
    """Each file's suffix with its first and last scan. Band 8's repeat a scene's worth of scans."""
    if len(band.suffixes) == 1:
        return {band.suffixes[0]: (1, plan.scans)}
    firsts = range(1, max(plan.scans - SCENE_SCANS, 1) + 1, most - SCENE_SCANS)
    return {f"B8{number}": (first, min(first + most - 1, plan.scans)) for number, first in enumerate(firsts, 1)}


def swath_of(plan: Plan, kind: SwathKind, band: Band, suffix: str, first: int, last: int) -> Swath:
    own, width = slice(first - 1, last), kind.samples(band)
    left = plan.left_margins(band)[own].ravel()
    values = {
        "timecode": np.array(timecodes.texts(plan.times[own]), "S").view("S1").reshape(-1, timecodes.LENGTH),
        "seconds": timecodes.to_seconds(plan.times[own]),
        "scan": np.arange(first, last + 1),
        "line": np.arange((first - 1) * band.detectors, last * band.detectors) + 1,
        "direction": np.where(plan.reverse[own], b"R", b"F"),
        "detector": np.tile(np.arange(band.detectors, 0, -1), last - first + 1),
        "offset_rhs": width - active_samples(kind, band) - left,
        "offset_lhs": left,
    }
    swath = Swath(
        kind.swath_name(suffix),
        Image(kind.image, {_LINES: len(left), _SAMPLES: width}, lines_of(plan, kind, band, first, last)),
        {
            field.name: ((field.dimension, "String")[: values[key].ndim], values[key].astype(field.kind))
            for key, field in kind.fields.items()
        },
        {field.dimension: (_LINES, 1 if key in PER_LINE else band.detectors) for key, field in kind.fields.items()},
        {"detector_count": np.array([band.detectors], np.int8)},
    )
    if kind is BAND_SWATH:
        # A scene belongs to the first segment that holds all of it.
        covered = first + SCENE_SCANS - 1 if first > 1 else 0
        _add_scenes(swath, plan, band, first, [scene for scene in plan.scenes if covered < scene.last <= last])
    return swath


def _add_scenes(swath: Swath, plan: Plan, band: Band, first: int, scenes: list[Scene]) -> None:
    swath.attributes["scene_count"] = np.array([len(scenes)], np.int8)
    if not scenes:
        return
    centres = np.array([plan.ground(scene.centre) for scene in scenes], np.float32)
    corners = np.array([plan.corners(scene.first, scene.last) for scene in scenes], np.float32)
    for axis, name in ((1, "Latitude"), (0, "Longitude")):
        swath.geolocation[f"scene_center_{name.lower()}"] = ("CenterTrack",), centres[:, axis]
        swath.geolocation[name] = ("GeoTrack", "GeoXtrack"), corners[..., axis].reshape(-1, 2)
    upper = np.array([(scene.first - 1) * band.detectors for scene in scenes])
    lower = np.array([scene.last * band.detectors - 1 for scene in scenes])
    middle = [(2 * scene.centre - 1) * band.detectors // 2 * (scene.centre <= plan.scans) for scene in scenes]
    swath.maps.update(
        CenterTrack=(_LINES, np.array(middle)),
        # This index alone counts from the segment's start (Table 2-10).
        GeoTrack=(_LINES, np.c_[upper, lower].ravel() - (first - 1) * band.detectors),
        GeoXtrack=(_SAMPLES, np.array([0, BAND_SWATH.samples(band) - 1])),
        UpperTrack=(_LINES, upper),
        LowerTrack=(_LINES, lower),
    )
