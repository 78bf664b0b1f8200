"""Whether a subinterval's files are all there and belong together. No pixel is read, so opening checks this."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l8dask.errors import Problem
from l8dask.etm.bands import bands_of
from l8dask.etm.contents import Contents
from l8dask.etm.folder import FILE_NAME, FORMATS
from l8dask.etm.metadata import time_of
from l8dask.etm.records import MAJOR_FRAME

# Less than the spacecraft clock's tick of 1/16 ms.
TIME_TOLERANCE = np.timedelta64(50, "us")


@dataclass(frozen=True, eq=False)
class Track:
    """The scans of one swath or table. `whole` is False for one of band 8's segments."""

    file: str
    what: str
    scans: np.ndarray
    times: np.ndarray
    whole: bool = True


def scans_text(scans: np.ndarray) -> str:
    """Like "scans 3-5, 9"."""
    runs = np.split(scans, np.flatnonzero(np.diff(scans) != 1) + 1)
    words = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:6]]
    more = f" and others, {len(scans)} in all" * (len(runs) > 6)
    return f"scan{'s' * (len(scans) > 1)} {', '.join(words)}{more}"


def tracks_of(contents: Contents, format_: int) -> list[Track]:
    tracks = []
    if format_ in contents.mscd:
        table = contents.mscd[format_]
        tracks.append(Track(contents.name(format_, "MSD"), "the MSCD", table["scan"].values, table["time"].values))
    for swaths, label in ((contents.bands, ""), (contents.calibration, "the calibration of ")):
        for band in bands_of(format_):
            whole = bool(label) or len(band.suffixes) == 1
            tracks += [
                Track(each.image.path.name, label + band.name, each.fields["scan"], each.fields["time"], whole)
                for each in swaths.get(band.name, [])
            ]
    return tracks


def last_scan(contents: Contents, format_: int) -> int:
    """The count of scans that most of a format's files give, the metadata among them."""
    tracks = tracks_of(contents, format_)
    ends = {track.file: int(track.scans[-1]) for track in tracks if track.whole}
    votes = Counter([*ends.values(), *sorted(int(track.scans[-1]) for track in tracks if not track.whole)[-1:]])
    stated = contents.metadata[format_].attrs.get("TOTAL_ETM_SCANS") if format_ in contents.metadata else None
    votes.update([stated] if isinstance(stated, int) and 0 < stated < 1 << 16 else [])
    return max(votes, key=lambda end: (votes[end], end), default=0)


def disagreements(contents: Contents) -> Iterator[Problem]:
    spans = []
    for format_ in FORMATS:
        if any(key[0] == format_ for key in contents.subinterval.files):
            yield from _missing_files(contents, format_)
            tracks = tracks_of(contents, format_)
            yield from _missing_scans(contents, format_, tracks)
            if tracks:
                times = _usual_times(tracks)
                yield from _other_times(tracks, times)
                known = times[~np.isnat(times)]
                if known.size:
                    spans.append((known[0], known[-1]))
                    yield from _other_periods(contents, format_, known[0], known[-1])
    if len(spans) == 2 and (spans[0][0] > spans[1][1] or spans[1][0] > spans[0][1]):
        yield Problem("mismatch", "the two formats cover different times")


def _missing_files(contents: Contents, format_: int) -> Iterator[Problem]:
    present = {suffix: path for (of, suffix), path in contents.subinterval.files.items() if of == format_}
    stem = next(iter(present.values())).stem
    suffixes = [*(band.suffixes[0] for band in bands_of(format_)), "CAL", "MSD", "PCD", "MTA"]
    suffixes += ["B82"] * ("B83" in present)
    wanted = {suffix: f"{stem}.{suffix}" for suffix in suffixes}
    if format_ in contents.metadata:
        table = contents.metadata[format_]
        named = [value for key, value in table.attrs.items() if re.search(r"_FILE\d?_NAME$", key)]
        named += table["BROWSE_FILE_NAME"].values.tolist() if "BROWSE_FILE_NAME" in table else []
        wanted = {name[-3:].upper(): name for name in map(str, named) if FILE_NAME.fullmatch(name)}
        others = [name for suffix, name in wanted.items() if suffix in present]
        others = [name for name in others if name.upper() != present[name[-3:].upper()].name.upper()]
        if others:
            message = f"names {others[0]}, but the file here is {present[others[0][-3:].upper()].name}"
            yield Problem("mismatch", message, present["MTA"].name)
    yield from (Problem("missing-file", "is missing", wanted[s]) for s in wanted if s not in present)


def _missing_scans(contents: Contents, format_: int, tracks: list[Track]) -> Iterator[Problem]:
    total = last_scan(contents, format_)
    expected, segments = np.arange(1, total + 1), [track for track in tracks if not track.whole]
    held = [(track, track.scans) for track in tracks if track.whole]
    held += [(segments[-1], np.unique(np.concatenate([each.scans for each in segments])))] if segments else []
    for track, scans in held:
        if not np.array_equal(scans, expected):
            lacking, extra = np.setdiff1d(expected, scans), np.setdiff1d(scans, expected)
            if lacking.size:
                yield Problem("missing-scans", f"{track.what} lacks {scans_text(lacking)}", track.file)
            if extra.size:
                message = f"{track.what} has {scans_text(extra)}, but the other files end at scan {total}"
                yield Problem("mismatch", message, track.file)
    stated = contents.metadata[format_].attrs.get("TOTAL_ETM_SCANS") if format_ in contents.metadata else total
    if tracks and stated != total:
        message = f"TOTAL_ETM_SCANS is {stated}, but the files have {total}"
        yield Problem("mismatch", message, contents.name(format_, "MTA"))


def _usual_times(tracks: list[Track]) -> np.ndarray:
    """By scan number, the middle one of the times that the files give, so that the odd file is blamed."""
    table = np.full((len(tracks), max(track.scans[-1] for track in tracks) + 1), np.datetime64("NaT", "ns"))
    for row, track in zip(table, tracks, strict=True):
        row[track.scans] = track.times
    table.sort(axis=0)
    return table[(~np.isnat(table)).sum(axis=0) // 2, np.arange(table.shape[1])]


def _other_times(tracks: list[Track], usual: np.ndarray) -> Iterator[Problem]:
    for track in tracks:
        off = track.scans[np.abs(track.times - usual[track.scans]) > TIME_TOLERANCE]
        if off.size:
            yield Problem("mismatch", f"{track.what} has other times than the rest in {scans_text(off)}", track.file)


def _other_periods(contents: Contents, format_: int, start: np.datetime64, stop: np.datetime64) -> Iterator[Problem]:
    periods = {}
    if format_ in contents.metadata:
        attrs = contents.metadata[format_].attrs
        periods["MTA"] = np.array([time_of(attrs.get(f"SUBINTERVAL_{end}_TIME")) for end in ("START", "STOP")])
    if format_ in contents.pcd:
        periods["PCD"] = contents.pcd[format_]["time"].values
    for suffix, times in periods.items():
        times = times[~np.isnat(times)]
        if times.size and (times.min() > stop + MAJOR_FRAME or times.max() < start - MAJOR_FRAME):
            yield Problem("mismatch", "is of another time than the scans", contents.name(format_, suffix))
