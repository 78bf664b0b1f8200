"""A run's bytes to samples, a batch of frames at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from l8dask.base.jit import brief_kernel
from l8dask.base.paths import read_range
from l8dask.mission import rice
from l8dask.mission.crc import frame_crcs
from l8dask.mission.index import REGULAR, SPAN_OFFSET
from l8dask.mission.packets import FIRST_COMPRESSED_ID, FORMATS, PREFIX, Bytes, FrameFormat
from l8dask.mission.rice import ZERO, Samples
from l8dask.mission.runs import Run
from l8dask.mission.scan import Integers

# Frames decoded at a time: few enough to stay in the processor's cache until they are used.
_BATCH = 32


@dataclass(frozen=True)
class Mend:
    """How a frame is to be read instead: from one of the run's spares, or with a bit of a band packet turned."""

    spare: int | None = None
    packet: int | None = None
    bit: int = 0


# By row of the run's places.
Mends = dict[int, Mend]


@dataclass(frozen=True, eq=False)
class Frames:
    """Samples as (frame, packet, sample), which packets they came from, and where in `data` all the packets lie."""

    form: FrameFormat
    samples: Samples
    alive: NDArray[np.bool_]
    data: Bytes
    spans: Integers

    @property
    def framed(self) -> NDArray[np.bool_]:
        """Whether both the header and the CRC arrived."""
        return (self.spans[:, 0, SPAN_OFFSET] >= 0) & (self.spans[:, -1, SPAN_OFFSET] >= 0)

    def sent_crcs(self) -> Integers:
        return self._numbers(self._fields(-1, self.form.crc_size))

    def differences(self) -> Integers:
        """The bits in which each CRC that was sent differs from that of the samples. Some frame must be `framed`."""
        worked_out = frame_crcs(self.form, self._fields(0, self.form.header.itemsize), self.samples)
        return self.sent_crcs() ^ self._numbers(worked_out)

    def syndromes(self) -> Integers:
        """`differences`, which is 0 where the CRC passes, or -1 where a missing packet leaves nothing to check."""
        checkable = self.framed & self.alive.all(axis=1)
        return np.where(checkable, self.differences(), -1) if checkable.any() else np.full(len(checkable), -1)

    def only(self, k: int) -> Frames:
        return Frames(self.form, self.samples[k : k + 1], self.alive[k : k + 1], self.data, self.spans[k : k + 1])

    def _fields(self, packet: int, size: int) -> Bytes:
        return self.data[np.maximum(self.spans[:, packet, SPAN_OFFSET, None], 0) + np.arange(size)]

    def _numbers(self, crcs: Bytes) -> Integers:
        return (crcs.view("<u4") if self.form.crc_size == 4 else crcs.view(">u2") >> 4)[:, 0].astype(np.int64)


def batches_of(run: Run) -> Iterator[tuple[int, int]]:
    """Rows up to the lead-out. A batch lies in one file, and ends where the lead-in or an aligned block does."""
    end = len(run.places) - run.lead_out
    cuts = {0, *range(run.lead_in % _BATCH, end, _BATCH), end}
    cuts.update((np.flatnonzero(np.diff(run.places["file"][:end])) + 1).tolist())
    return pairwise(sorted(cuts))


class Decoder:
    """Carries the predictor from batch to batch."""

    def __init__(self, reader: Reader, bands: Sequence[int] | None = None, most: int = _BATCH) -> None:
        self.reader, self.form = reader, reader.form
        self.bands = np.arange(self.form.bands) if bands is None else np.array(bands)
        self.samples = np.zeros((most + 1, len(self.bands), self.form.samples), np.uint16)
        self.alive = np.zeros((most + 1, len(self.bands)), bool)
        self.last = 0

    def step(self, start: int, stop: int, again: bool = False) -> Frames:
        """`again` decodes from the same predictor as the step before."""
        if not again:
            self.samples[0], self.alive[0] = self.samples[self.last], self.alive[self.last]
        self.last = stop - start
        data, spans = self.reader.locate(start, stop)
        actions = self.reader.run.places["action"][start:stop].copy()
        rice.decode_rows(data, spans.take(self.bands + 1, axis=1), actions, self.samples, self.alive)
        return Frames(self.form, self.samples[1 : self.last + 1], self.alive[1 : self.last + 1], data, spans)

    def fork(self, k: int) -> Decoder:
        """A decoder of single frames that starts at frame `k` of the last step, for trials."""
        other = Decoder(self.reader, self.bands.tolist(), 1)
        other.samples[0], other.alive[0] = self.samples[k], self.alive[k]
        return other


class Reader:
    """Maps, or fetches, each file's share of a run once. A run of `scattered` frames is read frame by frame."""

    def __init__(self, run: Run, mends: Mends | None = None, scattered: bool = False) -> None:
        self.run, self.form, self.scattered = run, FORMATS[run.sensor], scattered
        self.mends = dict(mends or {})
        self.windows: dict[int, tuple[Bytes, int]] = {}

    def locate(self, start: int, stop: int) -> tuple[Bytes, Integers]:
        """Bytes, and the spans within them of every packet of these frames, which lie in one file."""
        if not self.mends or self.mends.keys().isdisjoint(range(start, stop)):
            return self._as_received(self.run.places[start:stop])
        contents, spans = zip(*map(self._mended, range(start, stop)), strict=True)
        joined = np.concatenate(spans)
        offsets = joined[..., SPAN_OFFSET]
        offsets += (offsets >= 0) * np.cumsum([0, *map(len, contents[:-1])])[:, None]
        data = np.concatenate(contents)
        # Like a mapped file, or the kernels would be compiled a second time.
        data.flags.writeable = False
        return data, joined

    def place(self, row: int) -> np.ndarray:
        """Of the copy in use, as an array of one."""
        spare = self.mends.get(row, Mend()).spare
        return self.run.places[row : row + 1] if spare is None else self.run.spares[spare : spare + 1]

    def rivals(self, row: int) -> list[int]:
        """The spares of a frame that differ from its first copy."""
        spares = np.flatnonzero(self.run.spare_rows == row).tolist()
        first = self.run.places[row]
        return [k for k in spares if not np.array_equal(self._content(first), self._content(self.run.spares[k]))]

    def _mended(self, row: int) -> tuple[Bytes, Integers]:
        mend, place = self.mends.get(row, Mend()), self.place(row)
        data, spans = self._as_received(place)
        offsets = spans[..., SPAN_OFFSET]
        if not len(data):
            return data, spans
        first = int(offsets[offsets >= 0].min(initial=len(data)))
        content = data[first:][: place["size"][0]].copy()
        offsets[offsets >= 0] -= first
        if mend.packet is not None:
            content[offsets[0, 1 + mend.packet] + mend.bit // 8] ^= 0x80 >> mend.bit % 8
        return content, spans

    def _as_received(self, places: np.ndarray) -> tuple[Bytes, Integers]:
        spans = np.full((len(places), self.form.packets, 3), -1)
        there = places["action"] != ZERO
        if not there.any():
            return np.frombuffer(b"", np.uint8), spans
        data, base = self._window(places[np.argmax(there)])
        listed = there & (places["spans"] != REGULAR)
        _follow(data, np.where(there & ~listed, places["start"] - base, -1), spans)
        if listed.any():
            spans[listed] = self.run.spans[places["spans"][listed]] - [base, 0, 0]
        return data, spans

    def _content(self, place: np.void) -> Bytes:
        data, base = self._window(place)
        return data[place["start"] - base :][: place["size"]]

    def _window(self, place: np.void) -> tuple[Bytes, int]:
        file = int(place["file"])
        if self.scattered or file not in self.windows:
            places = np.array([place]) if self.scattered else np.concatenate([self.run.places, self.run.spares])
            places = places[(places["file"] == file) & (places["action"] != ZERO)]
            start, stop = int(places["start"].min()), int((places["start"] + places["size"]).max())
            self.windows[file] = read_range(self.run.paths[file], start, stop), start
        return self.windows[file]


@brief_kernel
def _follow(data: Bytes, starts: Integers, spans: Integers) -> None:
    """Fill in the spans of frames whose packets lie end to end, from their length fields."""
    for frame in range(len(starts)):
        at = starts[frame]
        for packet in range(spans.shape[1] if at >= 0 else 0):
            if at + PREFIX > len(data):
                break
            size = np.int64(data[at + 2]) << 8 | np.int64(data[at + 3])
            if at + PREFIX + size > len(data):
                break
            spans[frame, packet, 0], spans[frame, packet, 1] = at + PREFIX, size
            spans[frame, packet, 2] = data[at] == FIRST_COMPRESSED_ID >> 8
            at += PREFIX + size
