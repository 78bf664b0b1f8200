"""The ephemeris, attitude, gyro and angular displacement (ADS) readings of the PCD, as time series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from l8dask.etm.records import GYRO_FIELDS, MAJOR_FRAME
from l8dask.etm.tables import ADS, AXES

_TIMING = "the major frame's time, plus an even share of its 4.096 s for each later sample"


def time_series(copies: Sequence[xr.Dataset]) -> dict[str, xr.Dataset]:
    """Both formats carry the same PCD, so what the first lost is taken from the second."""
    frames = [_by_time(table) for table in copies]
    times = np.unique(np.concatenate([table["time"].values for table in frames]))
    frames = [table.reindex(time=times) for table in frames]

    def values(name: str) -> np.ndarray:
        first, last = frames[0][name].values, frames[-1][name].values
        return np.where(np.isnan(first), last, first)

    def judged(flag: str, *names: str) -> dict[str, np.ndarray]:
        """Whole points, from the first copy in which the ground system found them best."""
        flags = np.stack([np.where(table[flag].isnull(), "m", table[flag].values) for table in frames])
        best = np.argmax(2 * (flags == "g") + (flags == "r"), axis=0), np.arange(len(times))
        points = {name: np.stack([table[name].values for table in frames])[best] for name in names}
        return points | {"quality": flags[best].astype("U1")}

    if not len(times):
        return {}
    quality = {"long_name": "g good, r rejected, m missing"}
    orbit = judged("ephem_data_quality", "ephem_position_xyz", "ephem_velocity_xyz")
    pose = judged("att_data_quality", "attitude_est_epa1234")
    gyro = np.stack([values(name) for name in GYRO_FIELDS], axis=-1)
    return {
        "Ephemeris": xr.Dataset(
            {
                "position": (("time", "axis"), orbit["ephem_position_xyz"], {"units": "m"}),
                "velocity": (("time", "axis"), orbit["ephem_velocity_xyz"] * 1000, {"units": "m/s"}),
                "quality": ("time", orbit["quality"], quality),
            },
            {"time": times, "axis": AXES},
        ),
        "Attitude": xr.Dataset(
            {
                "quaternion": (("time", "component"), pose["attitude_est_epa1234"]),
                "quality": ("time", pose["quality"], quality),
            },
            {"time": times, "component": [1, 2, 3, 4]},
        ),
        "Gyro": _samples(times, "angle", gyro, "arcsec"),
        "ADS": _samples(times, "displacement", values(ADS), "microradian"),
    }


def _by_time(table: xr.Dataset) -> xr.Dataset:
    """A major frame without a time has no place in a series."""
    timed = np.flatnonzero(~np.isnat(table["time"].values))
    _, first = np.unique(table["time"].values[timed], return_index=True)
    return table.isel(major_frame=timed[first]).swap_dims(major_frame="time")


def _samples(times: np.ndarray, name: str, values: np.ndarray, units: str) -> xr.Dataset:
    count = values.shape[1]
    time = (times[:, None] + MAJOR_FRAME // count * np.arange(count)).ravel()
    # A wrong stamp could make two frames overlap, and an index that is out of order cannot be sliced.
    order = np.argsort(time, kind="stable")
    return xr.Dataset(
        {name: (("time", "axis"), values.reshape(-1, 3)[order], {"units": units})},
        {"time": ("time", time[order], {"long_name": _TIMING}), "axis": AXES},
    )
