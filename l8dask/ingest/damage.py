"""The damage that only reading everything shows: failed CRCs and checksums."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.tokenize import tokenize

from l8dask.base import lazy
from l8dask.base.hashing import hashed_ahead
from l8dask.base.paths import identity
from l8dask.errors import L8Error, Problem
from l8dask.ingest.frame_source import Decoded, FrameSource
from l8dask.ingest.scores import crc_failures
from l8dask.interval.nodes import frame_headers
from l8dask.interval.validity import LOST, REPAIRED, SUSPECT, line_masks
from l8dask.landsat.bands import BANDS, LEVEL1_BANDS, FrameStatus
from l8dask.mission.delivery import checksum_problems
from l8dask.mission.layout import BLIND, RAW_NODES
from l8dask.mission.verdicts import LEAST_TRIALS, NEARLY_ALL, foreign_crc_text

VERDICTS = ("frame_status", LOST, SUSPECT, REPAIRED)
_SUSPECT_LINES = re.compile(r"(B\d+) is suspect in (\d+) of ([1-9]\d*) lines")


@dataclass(frozen=True, eq=False)
class FramePlaces:
    """The file and offset of each row of a header table."""

    names: tuple[str, ...]
    file: np.ndarray
    offset: np.ndarray

    @classmethod
    def within(cls, source: FrameSource) -> FramePlaces:
        sequence, rows = source.sequence, source.rows
        return cls(tuple(path.name for path in sequence.paths), sequence.file[rows], sequence.frames["start"][rows])

    def of(self, row: int) -> tuple[str, int]:
        return self.names[self.file[row]], int(self.offset[row])


def sources_of(nodes: Mapping[str, xr.Dataset]) -> dict[str, FrameSource]:
    """By sensor: the mission data that the frame headers are decoded from, where they are."""
    origins = {
        name: lazy.origin_of(table["frame_status"].data, Decoded) for name, table in frame_headers(nodes).items()
    }
    return {name: origin.source for name, origin in origins.items() if origin}


def checksum_checks(sources: Iterable[FrameSource]) -> list[Delayed]:
    """A task for each delivered file that has a checksum to meet. Each gives a list of problems."""
    expected = {path: claims for source in sources for path, claims in source.delivery.checksums.items()}
    return [
        lazy.task(f"md5-{tokenize(identity(path), claims)}", checksum_problems, path, claims, hashed_ahead(path))
        for path, claims in expected.items()
    ]


def found_by_decoding(nodes: Mapping[str, xr.Dataset]) -> list[Problem]:
    """Read all of an interval's mission data for the damage that its index cannot show."""
    sources = {name: source.thorough for name, source in sources_of(nodes).items()}
    members = {name: source.header_members() for name, source in sources.items()}
    verdicts = {sensor: {name: arrays[name] for name in VERDICTS} for sensor, arrays in members.items()}
    verdicts, checks = dask.compute(verdicts, checksum_checks(sources.values()))
    problems = [problem for found in checks for problem in found]
    for name, source in sources.items():
        numbers = frame_headers(nodes)[name]["frame"].values
        problems += decoding_problems(name, numbers, verdicts[name], FramePlaces.within(source))
    return problems


def decoding_problems(
    sensor: str, numbers: np.ndarray, verdicts: Mapping[Any, Any], places: FramePlaces | None
) -> list[Problem]:
    """`verdicts` has the frame headers' `VERDICTS`."""
    status, lost, suspect, repaired = (np.asarray(verdicts[name]) for name in VERDICTS)
    # A band that is lost leaves no CRC to check, so it says nothing about ours.
    problems = crc_problems(
        sensor, numbers, status, places, accounted=bool(suspect.any() or lost[crc_failures(status)].all())
    )
    for row in np.flatnonzero((repaired != 0) & (status & FrameStatus.DUPLICATE == 0)).tolist():
        name = next(node for node in RAW_NODES[sensor] if (line_masks(node) & repaired[row]).any())
        message = f"a flipped bit in {'the blind band' if name == BLIND else name} was put right, and the CRC passes"
        file, offset = places.of(row) if places else (None, None)
        problems.append(Problem("repaired", message, file, offset, sensor, (int(numbers[row]),) * 2))
    for band in (BANDS[number] for number in LEVEL1_BANDS if BANDS[number].sensor.name == sensor and suspect.any()):
        marked = suspect[:, None] & line_masks(band.name) != 0
        if marked.any():
            message = f"{band.name} is suspect in {marked.sum()} of {marked.size} lines ({marked.mean():.1%})"
            problems.append(Problem("suspect", message, sensor=sensor))
    return problems


def suspect_shares_in(problems: Iterable[Problem]) -> dict[str, float]:
    """By band, the share of an interval's lines that `decoding_problems` found suspect."""
    found = (_SUSPECT_LINES.match(problem.message) for problem in problems if problem.kind == "suspect")
    return {match[1]: int(match[2]) / int(match[3]) for match in found if match}


def crc_problems(
    sensor: str, numbers: np.ndarray, status: np.ndarray, places: FramePlaces | None, accounted: bool = False
) -> list[Problem]:
    """Failures are `accounted` for where they were put down to the data, however many they are."""
    failed, problems = crc_failures(status), []
    received = np.count_nonzero(status & (FrameStatus.FILL | FrameStatus.DUPLICATE) == 0)
    if not accounted and failed.sum() >= max(NEARLY_ALL * received, LEAST_TRIALS):
        problems.append(
            Problem("crc-everywhere", f"{foreign_crc_text(sensor)} ({failed.sum()} of {received})", sensor=sensor)
        )
    for start, stop in np.flatnonzero(np.diff(failed, prepend=False, append=False)).reshape(-1, 2).tolist():
        file, offset = places.of(start) if places else (None, None)
        frames = int(numbers[start]), int(numbers[stop - 1])
        problems.append(Problem("crc", "the CRC fails; what could be decoded is kept", file, offset, sensor, frames))
    return problems


def refuse_damage(subject: object, problems: Sequence[Problem]) -> None:
    if problems:
        first = min(problems, key=lambda problem: problem.frames or (0, 0))
        more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
        raise L8Error(subject, f"is damaged, and any damage was to be fatal: {first}{more}")
