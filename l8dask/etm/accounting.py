"""The scene keywords of the metadata that follow from the MSCD and the PCD (DFCB-02, Table 3-2)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from l8dask.etm.bands import Band
from l8dask.etm.records import ENTIRELY_FILLED, PARTLY_FILLED


def filled_scans(mscd: xr.Dataset) -> dict[str, int]:
    flags = mscd["filled_scan_flag"].values
    return {
        "ENTIRELY_FILLED_SCANS": int((flags == ENTIRELY_FILLED).sum()),
        "PARTIALLY_FILLED_SCANS": int((flags == PARTLY_FILLED).sum()),
    }


def gains(mscd: xr.Dataset, band: Band) -> dict[str, str | int]:
    """A band's gain at the start of a scene, and its first change with the line of the scene that shows it."""
    letters = np.array([status[band.gain_place : band.gain_place + 1] for status in mscd["gain_status"].values])
    known = np.flatnonzero(np.isin(letters, ["L", "H"]))
    if not known.size:
        return {}
    first = str(letters[known[0]])
    changed = known[letters[known] != first]
    return {
        f"BAND{band.number}_GAIN": first,
        f"BAND{band.number}_GAIN_CHANGE": {"L": "+", "H": "-"}[first] if changed.size else "0",
        f"BAND{band.number}_SL_GAIN_CHANGE": int(changed[0]) * band.detectors + 1 if changed.size else 0,
    }
