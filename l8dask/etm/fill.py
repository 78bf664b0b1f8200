"""Finding the samples of scans that are not imagery (DFCB-02, section 2.3.1.3).

Blocks are (scan, detector, sample). `left` and `right` are the lines' margins, `detectors` the ids and `samples`
the positions in a whole line of `width`, so that a block may be any window of a band.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l8dask.etm.bands import EVEN_FILL, ODD_FILL

Flags = NDArray[np.bool_]
CLEAN, ENTIRELY, PARTLY = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Layout:
    detectors: np.ndarray
    samples: np.ndarray
    width: int

    def margins(self, left: np.ndarray, right: np.ndarray) -> Flags:
        samples = self.samples.astype(np.int32)
        return (samples < left[..., None]) | (samples >= self.width - right[..., None].astype(np.int32))

    def pattern(self, scan: np.ndarray, left: np.ndarray, right: np.ndarray) -> Flags | None:
        """Where one scan holds the fill pattern, or None if nowhere.

        A lone 0 or 255 is a dark or saturated pixel. Fill takes a whole minor frame, so it shows in every
        detector at once: in one column, or in columns that the alignment has shifted with each line's margin.
        """
        even = self.detectors % 2 == 0
        if even.all() or not even.any() or scan[even].max() != EVEN_FILL:
            return None
        margin = self.margins(left, right)
        match = (scan == np.where(even, EVEN_FILL, ODD_FILL).astype(np.uint8)[:, None]) & ~margin
        if (match | margin).all():
            return match
        found = match & _in_every_detector(match, margin, even)
        shifts = np.clip(left, 0, self.width).astype(np.int64)
        shifts -= shifts.min()
        if shifts.any() and (np.diff(self.samples) == 1).all():
            size, reach = scan.shape[1], int(shifts.max())
            matches, margins = (np.full((len(scan), size + reach), blank) for blank in (False, True))
            for line, start in enumerate(reach - shifts):
                matches[line, start : start + size], margins[line, start : start + size] = (match[line], margin[line])
            frames = _in_every_detector(matches, margins, even)
            for line, start in enumerate(reach - shifts):
                found[line] |= match[line] & frames[start : start + size]
        return found if found.any() else None


def _in_every_detector(match: Flags, margin: Flags, even: Flags) -> Flags:
    return np.asarray((match | margin).all(axis=0) & match[even].any(axis=0) & match[~even].any(axis=0))


def masked(
    block: np.ndarray, left: np.ndarray, right: np.ndarray, filled: np.ndarray, layout: Layout, blank: np.generic
) -> np.ndarray:
    """With `blank` for margins and fill, in its type. `filled` marks the scans known to be fill throughout."""
    values = block.astype(blank.dtype)
    for place, scan in enumerate(block):
        pattern = True if filled[place] else layout.pattern(scan, left[place], right[place])
        unusable = layout.margins(left[place], right[place])
        values[place][unusable if pattern is None else unusable | pattern] = blank
    return values


def fill_states(block: np.ndarray, left: np.ndarray, right: np.ndarray, layout: Layout) -> NDArray[np.uint8]:
    """For each scan, what the MSCD's `filled_scan_flag` would be by these pixels."""
    states = np.full(len(block), CLEAN, np.uint8)
    for place, scan in enumerate(block):
        pattern = layout.pattern(scan, left[place], right[place])
        if pattern is not None:
            # Any zeros that the offsets do not call margin are margin all the same.
            states[place] = PARTLY if scan[~pattern & ~layout.margins(left[place], right[place])].any() else ENTIRELY
    return states
