"""Which scans make up each WRS scene."""

from __future__ import annotations

import numpy as np
import xarray as xr

from l8dask.etm.bands import SCENE_SCANS, SCENE_STEP
from l8dask.etm.metadata import number_in, time_of
from l8dask.etm.records import MAJOR_FRAME

_HALF = SCENE_SCANS // 2
_SLACK = SCENE_SCANS - SCENE_STEP


def with_scan_ranges(metadata: xr.Dataset, geolocation: xr.Dataset | None, last_scan: int) -> xr.Dataset:
    """The scenes with `first_scan` and `last_scan`, which are 0 where nothing places a scene.

    A scene is 375 scans about its centre, cut to the subinterval. A band file's index of corners says exactly
    where the ground system cut it, and stands if it is near that.
    """
    count, stated = metadata.sizes["row"], metadata.attrs.get("TOTAL_ETM_SCANS")
    total = stated if isinstance(stated, int) and stated > 0 else last_scan
    indexed = geolocation is not None and "first_scan" in geolocation and geolocation.sizes["scene"] == count
    ranges = np.zeros((count, 2), np.int64)
    for place, centre in enumerate(_centres(metadata, total)):
        if centre is not None and centre + _HALF >= 1 and centre - _HALF <= total:
            ranges[place] = max(centre - _HALF, 1), min(centre + _HALF, total)
        if indexed and geolocation is not None:
            first, last = (int(geolocation[name][place]) for name in ("first_scan", "last_scan"))
            inside = (number_in(metadata.isel(row=place), "SCENE_CENTER_SCAN_NO") or 0) > 0
            near = np.abs(ranges[place] - [first, last]).max() <= _SLACK
            if 1 <= first < last <= total and last - first < SCENE_SCANS and (near or not inside):
                ranges[place] = first, last
    return metadata.assign(first_scan=("row", ranges[:, 0]), last_scan=("row", ranges[:, 1]))


def _centres(metadata: xr.Dataset, total: int) -> list[int | None]:
    """A centre outside the subinterval is given as scan 0: its time, or else a neighbour, places it."""
    scenes = [metadata.isel(row=place) for place in range(metadata.sizes["row"])]
    stated = [number_in(scene, "SCENE_CENTER_SCAN_NO") or None for scene in scenes]
    start, stop = (time_of(metadata.attrs.get(f"SUBINTERVAL_{end}_TIME")) for end in ("START", "STOP"))
    known = [(place, centre) for place, centre in enumerate(stated) if centre]
    centres = []
    for place, (scene, centre) in enumerate(zip(scenes, stated, strict=True)):
        if centre is None and "SCENE_CENTER_SCAN_TIME" in scene and stop > start:
            scan = 1 + float((scene["SCENE_CENTER_SCAN_TIME"].values - start) / (stop - start)) * (total - 1)
            centre = round(scan) if -_HALF < scan < 1 or total < scan <= total + _HALF else None
        if centre is None and known:
            other, its_centre = min(known, key=lambda pair: abs(pair[0] - place))
            centre = its_centre + (place - other) * SCENE_STEP
        centres.append(centre)
    return centres


def frames_of_scene(pcd: xr.Dataset, start: np.datetime64, stop: np.datetime64) -> np.ndarray:
    """The positions of the PCD major frames that overlap a stretch of time."""
    time, places = pcd["time"].values, np.arange(pcd.sizes["major_frame"])
    timed = np.flatnonzero(~np.isnat(time))
    if timed.size:
        # The file has a record for every 4.096 s, so a filled one is placed by a neighbour.
        near = timed[np.minimum(np.searchsorted(timed, places), timed.size - 1)]
        time = time[near] + (places - near) * MAJOR_FRAME
    return np.flatnonzero((time + MAJOR_FRAME > start) & (time <= stop))
