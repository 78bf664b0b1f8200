"""The scene quality score (DFCB-02, section 3.3.2): a digit for the image, then one for the PCD."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from l8dask.errors import L8Error
from l8dask.etm import nodes as paths
from l8dask.etm.bands import IMAGE_MINOR_FRAMES
from l8dask.etm.framing import frames_of_scene
from l8dask.etm.nodes import format_path, nodes_of, subject_of
from l8dask.etm.records import ENTIRELY_FILLED, EOL_MISSING, MINOR_FRAMES
from l8dask.etm.selection import select_scene

# Tables 3-3 and 3-4: the most damage that scores 8, 6, 4 and 2, and the longest stretch that is a cluster.
_IMAGE_LIMITS, _IMAGE_CLUSTER = (4, 16, 64, 128), 128
_PCD_LIMITS, _PCD_CLUSTER = (8, 32, 128, 256), 2


def image_digit(bad_scans: ArrayLike) -> int:
    """From each consecutive scan's share of an equivalent bad scan."""
    return _digit(np.asarray(bad_scans), _IMAGE_LIMITS, _IMAGE_CLUSTER)


def pcd_digit(bad_minor_frames: ArrayLike) -> int:
    """From each consecutive major frame's count of filled minor frames."""
    return _digit(np.asarray(bad_minor_frames), _PCD_LIMITS, _PCD_CLUSTER)


def _digit(bad: np.ndarray, limits: tuple[int, ...], cluster: int) -> int:
    places = np.flatnonzero(bad)
    if not places.size:
        return 9
    scattered = int(places[-1] - places[0] >= cluster)
    total = round(float(bad.sum()), 6)
    return next((8 - 2 * step - scattered for step, limit in enumerate(limits) if total <= limit), 0)


def bad_scans(mscd: xr.Dataset, whole_scans_once: bool = True) -> np.ndarray:
    """Filled minor frames over 6313, and one more where the end of the line was not found.

    A wholly filled scan is one bad scan, as in the book's example of 16. The formula alone would make it
    anything from 0 (section 2.3.2.2 zeroes its count) to 2.18 (7473 minor frames and no end of line);
    without `whole_scans_once` the larger readings stand.
    """
    bad = mscd["minf_filled"].values / IMAGE_MINOR_FRAMES + (mscd["eol_flag"].values == EOL_MISSING)
    whole = mscd["filled_scan_flag"].values == ENTIRELY_FILLED
    return np.where(whole, 1 if whole_scans_once else np.maximum(bad, 1), bad)


def bad_minor_frames(pcd: xr.Dataset) -> np.ndarray:
    """A wholly filled major frame has a count of 0 (Table 2-12), and is known by its minor frames' ids."""
    return np.where(np.isnan(pcd["mnfm_ids_000_127"].values).all(axis=1), MINOR_FRAMES, pcd["minf_filled"].values)


def pcd_of_scans(pcd: xr.Dataset, mscd: xr.Dataset) -> xr.Dataset:
    times = mscd["time"].values[~np.isnat(mscd["time"].values)]
    return pcd.isel(major_frame=frames_of_scene(pcd, times[0], times[-1]) if times.size else [])


def score(mscd: xr.Dataset, pcd: xr.Dataset) -> int:
    """Of the scene whose scans are in `mscd`."""
    return 10 * image_digit(bad_scans(mscd)) + pcd_digit(bad_minor_frames(pcd_of_scans(pcd, mscd)))


def scene_quality(tree: xr.DataTree, row: int | None = None, format: int | None = None) -> int:
    """A row's score from a format's MSCD and PCD; by default the first format that has both."""
    nodes = nodes_of(select_scene(tree, row))
    for each in (1, 2) if format is None else (format,):
        mscd, pcd = (nodes.get(format_path(group, each)) for group in (paths.MSCD, paths.PCD))
        if mscd is not None and pcd is not None:
            return score(mscd, pcd)
    raise L8Error(subject_of(nodes), "the quality score needs the MSD and PCD files of one format")
