"""Runs of frames, the unit of decoding: what a task needs to know to decode one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l8dask.base.compact import Compact
from l8dask.landsat.bands import FrameStatus
from l8dask.mission.index import REGULAR, whole_bits
from l8dask.mission.rice import DECODE, REPEAT, ZERO, Samples
from l8dask.mission.scan import Integers
from l8dask.mission.sequence import FrameSequence
from l8dask.mission.verdicts import CLUES, LEAST_TRIALS

# Runs start on multiples of this many frames, so that no chunk of an L0Ra file straddles two.
ALIGNMENT = 128
_SHORTEST, _USUAL, _LONGEST = 512, 1024, 2048
_PLACE = np.dtype(
    [("action", "u1"), ("file", "u2"), ("start", "i8"), ("size", "u4"), ("spans", "i4"), ("key", "?"), ("clues", CLUES)]
)
_MOST_SPARES = 3
_PROBES = 16
# Searches for a flipped bit in compressed frames: from one key frame to the next, and in a whole interval.
MOST_SEARCHES, MOST_SEARCHES_IN_ALL = 32, 2048


@dataclass(frozen=True, eq=False)
class Run(Compact):
    TABLES = ("places", "spans")
    sensor: str
    paths: tuple[Path, ...]
    # Where each frame lies. The first `lead_in` are decoded only to predict the rest, and the last `lead_out`
    # only to confirm the frame before them.
    places: np.ndarray
    lead_in: int
    lead_out: int
    spans: Integers
    # Further copies of frames: their rows in `places`, and their own places.
    spare_rows: Integers
    spares: np.ndarray
    # The searches that each key frame's followers are allowed.
    searches: int = 0
    # Frames from all over the interval, which show whether our CRC is the sensor's at all.
    probes: Run | None = None
    # Whether each failure among the probes is a fresh one, or the image header bears them out.
    probes_are_independent: bool = False

    def __len__(self) -> int:
        return len(self.places) - self.lead_in - self.lead_out


@dataclass(frozen=True, eq=False)
class Batch:
    """Decoded frames, valid until the next batch. `row` counts from the run's start."""

    row: int
    samples: Samples
    crc_ok: NDArray[np.bool_] | None


def plan_runs(sequence: FrameSequence, rows: Integers) -> list[Run]:
    """Runs that give these rows of the sequence in turn; -1 asks for a frame of zeros."""
    every = _places(sequence)
    places = every.take(rows)
    places["action"][rows < 0] = ZERO
    decoded = places["action"] == DECODE
    fresh = (places["action"] == ZERO) | (decoded & places["key"])
    # Whatever the first frame is, nothing comes before it.
    fresh[:1] = True
    fresh_rows, distinct = np.flatnonzero(fresh), np.flatnonzero(places["action"] != REPEAT)
    copies = np.where(decoded, np.searchsorted(sequence.numbers, sequence.numbers[rows], side="right") - rows - 1, 0)
    probes, independent = _probes(sequence, every)
    keys = every["key"][every["action"] == DECODE]
    chains = int(np.count_nonzero(keys[:-1] & ~keys[1:]))
    searches = min(MOST_SEARCHES_IN_ALL // max(chains, 1), MOST_SEARCHES)
    runs = []
    for start, stop in pairwise(_boundaries(fresh_rows, len(rows))):
        key = int(fresh_rows[np.searchsorted(fresh_rows, start, side="right") - 1])
        end = int(distinct[np.searchsorted(distinct, stop) :][:1].max(initial=stop - 1)) + 1
        spare_rows, nth = np.nonzero(copies[key:end, None] > np.arange(_MOST_SPARES))
        run = _run_of(sequence, places[key:end], spare_rows, every[rows[key:end][spare_rows] + nth + 1])
        run = replace(run, searches=searches, probes=probes, probes_are_independent=independent)
        runs.append(replace(run, lead_in=start - key, lead_out=end - stop))
    return runs


def probes_of(sequence: FrameSequence) -> Run:
    return _probes(sequence, _places(sequence))[0]


def _places(sequence: FrameSequence) -> np.ndarray:
    frames, places = sequence.frames, np.zeros(len(sequence.frames), _PLACE)
    places["file"], places["start"], places["spans"] = sequence.file, frames["start"], frames["spans"]
    places["size"], places["key"] = frames["stop"] - frames["start"], frames["compressed"] == 0
    places["clues"] = sequence.clues
    duplicate = sequence.status & FrameStatus.DUPLICATE != 0
    places["action"] = np.where(sequence.status & FrameStatus.FILL, ZERO, np.where(duplicate, REPEAT, DECODE))
    return places


def _run_of(sequence: FrameSequence, places: np.ndarray, spare_rows: Integers, spares: np.ndarray) -> Run:
    """With only the files and spans that these places need."""
    both = np.concatenate([places, spares])
    both["action"][len(places) :] = DECODE
    both["spans"][both["action"] == ZERO] = REGULAR
    listed = both["spans"] != REGULAR
    spans = sequence.spans[both["spans"][listed]]
    both["spans"][listed] = np.arange(len(spans))
    files, both["file"] = np.unique(both["file"], return_inverse=True)
    paths = tuple(sequence.paths[file] for file in files)
    return Run(sequence.form.sensor.name, paths, both[: len(places)], 0, 0, spans, spare_rows, both[len(places) :])


def _probes(sequence: FrameSequence, places: np.ndarray) -> tuple[Run, bool]:
    """Whole key frames, evenly spread. Where there are too few, the first one and its followers."""
    decoded = places["action"] == DECODE
    keys = np.flatnonzero(decoded & places["key"] & (sequence.frames["present"] == whole_bits(sequence.form)))
    enough = len(keys) >= LEAST_TRIALS
    if enough:
        rows = keys[np.linspace(0, len(keys) - 1, min(len(keys), _PROBES)).astype(int)]
    else:
        rows = np.flatnonzero(places["action"] != REPEAT)
        rows = rows[rows >= keys.min(initial=len(places))][:_PROBES]
    return _run_of(sequence, places[rows], rows[:0], places[:0]), enough or sequence.image_header_fails


def _boundaries(fresh: Integers, total: int) -> list[int]:
    """Aligned starts, each just after a frame that needs no predictor where there is one in reach."""
    candidates = np.unique(-(-fresh // ALIGNMENT) * ALIGNMENT)
    starts = [0]
    while starts[-1] + _USUAL < total:
        near = candidates[(candidates >= starts[-1] + _SHORTEST) & (candidates <= starts[-1] + _LONGEST)]
        usual = starts[-1] + _USUAL
        starts.append(int(near[np.argmin(np.abs(near - usual))]) if len(near) else usual)
    return [start for start in starts if start < total] + [total]
