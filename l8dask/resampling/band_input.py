"""How a band's radiance reaches a resampling task, one window of one SCA at a time.

Counts that come untouched from `calibrate` are calibrated window by window, and those that come untouched
from an L0R file are read window by window too. Any other array arrives as the dask blocks that it has.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List, TaskRef
from numpy.typing import NDArray

from l8dask.base import lazy
from l8dask.calibration.apply import Calibrated
from l8dask.errors import L8Error
from l8dask.l0r.reading import Stored
from l8dask.landsat.bands import BANDS, Band
from l8dask.resampling.alignment import new_window
from l8dask.resampling.convolve import PAD, Values
from l8dask.storage.h5lines import open_lines

if TYPE_CHECKING:
    from l8dask.calibration.band import BandCalibration

Flags = NDArray[np.bool_]
# A block's first line in the band's array, the block, and its VRPs or its saturation flags.
Piece = Sequence[Any]
_DIMS = ("frame", "sca", "detector")


@dataclass(frozen=True, eq=False)
class BandReader:
    band: int
    # The array's lines that belong to the scene, and the scene's line that the array's first would be.
    lines: range
    origin: int
    scas: tuple[int, ...]
    detectors: range
    calibration: BandCalibration | None = None
    stored: tuple[Stored, ...] = ()
    # The scene's lines that the ancillary data do not place, which read as fill.
    uncovered: tuple[range, ...] = ()

    @contextmanager
    def windows(self, pieces: Sequence[Piece]) -> Iterator[Callable[[int, int, int], tuple[Values, Flags | None]]]:
        """A function from an SCA and a range of the scene's lines to radiance and saturation, as `new_window`s."""
        if not self.stored:
            yield lambda sca, start, stop: self._window(start, stop, sca, _cut(pieces, self.scas.index(sca)))
            return
        with ExitStack() as opened:
            arrays = [opened.enter_context(open_lines(stored.file, stored.dataset)) for stored in self.stored]

            def window(sca: int, start: int, stop: int) -> tuple[Values, Flags | None]:
                low, high = self._within(start, stop)
                read = [array.read(range(sca, sca + 1), low, high)[:, 0] for array in arrays if low < high]
                return self._window(start, stop, sca, [(low, *read, None)[:3]] if read else [])

            yield window

    def _within(self, start: int, stop: int) -> tuple[int, int]:
        return max(start - self.origin, self.lines.start), min(stop - self.origin, self.lines.stop)

    def _window(self, start: int, stop: int, sca: int, pieces: Sequence[Piece]) -> tuple[Values, Flags | None]:
        width = BANDS[self.band].detectors
        window = new_window(stop - start, width)
        columns = slice(PAD + self.detectors.start, PAD + self.detectors.stop)
        written, flags = np.zeros(len(window), bool), None
        low, high = self._within(start, stop)
        for first, image, beside in pieces:
            taken = slice(max(low - first, 0), max(min(high - first, len(image)), 0))
            if taken.start >= taken.stop:
                continue
            line = first + taken.start + self.origin
            rows = slice(line - start, line - start + taken.stop - taken.start)
            extra = None if beside is None else beside[taken]
            if self.calibration is None:
                window[rows, columns] = image[taken]
                saturated = extra if extra is not None and extra.any() else None
            else:
                self.calibration.radiance(image[taken], extra, sca, bool(line % 2), window[rows, columns])
                saturated = self.calibration.saturated(image[taken], sca) if self.band != 8 else None
            written[rows] = True
            if saturated is not None:
                flags = np.zeros(window.shape, bool) if flags is None else flags
                flags[rows, columns] = saturated
        for gap in self.uncovered:
            rows = slice(max(gap.start - start, 0), max(gap.stop - start, 0))
            written[rows] = False
            if flags is not None:
                flags[rows] = False
        window[~written] = np.nan
        window[:, PAD : columns.start] = window[:, columns.stop : PAD + width] = np.nan
        return window, flags


def _cut(pieces: Sequence[Piece], plane: int) -> list[Piece]:
    return [(first, image[:, plane], None if beside is None else beside[:, plane]) for first, image, beside in pieces]


@dataclass(frozen=True, eq=False)
class BandInput:
    """The planning side of a `BandReader`: the dask arrays whose blocks its tasks need."""

    reader: BandReader
    arrays: tuple[da.Array, ...]
    token: str

    @classmethod
    def of(cls, band: Band, node: xr.Dataset, frames: tuple[int, int]) -> BandInput | None:
        """None where the band has no line among the scene's frames."""
        place = np.rint((node["frame"].values - frames[0]) * band.lines_per_frame).astype(np.int64)
        if (np.diff(place) < 1).any() and len(np.unique(place)) < len(place):
            node = node.isel(frame=np.unique(place, return_index=True)[1])
            return cls.of(band, node, frames)
        detectors = node["detector"].values - 1
        if (np.diff(place) != 1).any() or (np.diff(detectors) != 1).any():
            raise L8Error(
                band.name, "resampling needs consecutive frames and detectors: fill first, and slice without a step"
            )
        total = (frames[1] - frames[0] + 1) * band.lines_per_frame
        lines = range(*np.searchsorted(place, [0, total]).tolist())
        if not lines or not len(detectors):
            return None
        image = node["image"].transpose(*_DIMS).data
        parts = (
            band.number,
            lines,
            int(place[0]),
            tuple((node["sca"].values - 1).tolist()),
            range(detectors[0], detectors[-1] + 1),
        )
        origin = lazy.origin_of(image, Calibrated)
        if origin is None:
            arrays = [
                da.asarray(image),
                *([da.asarray(node["saturated"].transpose(*_DIMS).data)] if "saturated" in node else []),
            ]
            reader = BandReader(*parts)
        else:
            arrays = [origin.counts, *([origin.vrp] if origin.band.needs_vrp else [])]
            stored = tuple(filter(None, (lazy.origin_of(array, Stored) for array in arrays)))
            reader = BandReader(*parts, origin.band, stored if len(stored) == len(arrays) else ())
        whole = tuple(array.rechunk((arrays[0].chunks[0], -1, -1)) for array in arrays if not reader.stored)
        return cls(reader, whole, f"{da.asarray(image).name}-{parts}")

    def pieces(self, start: float, stop: float) -> Any:
        """A task's argument: the blocks that hold a range of the scene's lines."""
        if not self.arrays:
            return List()
        low, high = self.reader._within(int(np.floor(start)), int(np.ceil(stop)))
        edges = lazy.edges(self.arrays[0].chunks[0])
        first, last = np.searchsorted(edges, [low, high - 1], side="right") - 1
        blocks = range(first, last + 1) if low < high else ()
        return List(
            *(List(edges[k], *[*(TaskRef((array.name, k, 0, 0)) for array in self.arrays), None][:2]) for k in blocks)
        )
