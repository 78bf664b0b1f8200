"""Landsat 7's two forms of time: `YYYY:ddd:hh:mm:ss.ttttttt`, and seconds since 1993."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

EPOCH = np.datetime64("1993-01-01", "ns")
NO_TIME = np.datetime64("NaT", "ns")
LENGTH = 25
Times = NDArray[np.datetime64]
# Each part's first column, digits, least and greatest value.
_PARTS = ((0, 4, 1972, 2200), (5, 3, 1, 366), (9, 2, 0, 23), (12, 2, 0, 59), (15, 2, 0, 60), (18, 7, 0, 10**7))


def parse(codes: Any) -> Times:
    """NaT for fill or nonsense. The ODL form, `YYYY-dddThh:mm:ss.tttttttZ`, has the same columns."""
    digits = np.ascontiguousarray(codes, f"S{LENGTH}").reshape(-1, 1).view(np.uint8).astype(np.int64) - 48
    good, values = np.ones(len(digits), bool), []
    for start, count, least, most in _PARTS:
        part = digits[:, start : start + count]
        values.append(part @ 10 ** np.arange(count)[::-1])
        good &= ((part >= 0) & (part <= 9)).all(axis=1) & (values[-1] >= least) & (values[-1] <= most)
    year, day, hour, minute, second, fraction = (np.where(good, value, 0) for value in values)
    nanoseconds = ((((day - 1) * 24 + hour) * 60 + minute) * 60 + second) * 10**9 + fraction * 100
    new_year = np.where(good, year - 1970, 0).astype("datetime64[Y]").astype("datetime64[ns]")
    return np.where(good, new_year + nanoseconds.astype("timedelta64[ns]"), NO_TIME)


def texts(times: Any) -> list[str]:
    times = np.atleast_1d(times).astype("datetime64[ns]")
    days = (times.astype("datetime64[D]") - times.astype("datetime64[Y]")).astype(int) + 1
    return [f"{iso[:4]}:{day:03}:{iso[11:27]}" for iso, day in zip(times.astype(str), days, strict=True)]


def odl_text(time: np.datetime64) -> str:
    (text,) = texts(time)
    return f"{text[:4]}-{text[5:8]}T{text[9:]}Z"


def from_seconds(seconds: ArrayLike) -> Times:
    """Days are taken to have 86,400 seconds. The book does not say, so a timecode is trusted first."""
    values = np.asarray(seconds, np.float64)
    good = (values > 0) & (values < 6e9)
    microseconds = np.rint(np.where(good, values, 0) * 1e6).astype(np.int64)
    return np.where(good, EPOCH + microseconds.astype("timedelta64[us]"), NO_TIME)


def to_seconds(times: Times) -> NDArray[np.float64]:
    return np.round((times - EPOCH) / np.timedelta64(1, "s"), 7)


def best(codes: Any, seconds: ArrayLike) -> Times:
    times = parse(codes)
    return np.where(np.isnat(times), from_seconds(seconds), times)
