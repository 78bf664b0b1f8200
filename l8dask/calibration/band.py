"""One band's calibration, ready to apply to any window of an SCA."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from l8dask.calibration.kernels import Counts, Indices, Values, to_radiance
from l8dask.calibration.rlut import Linearisation
from l8dask.landsat.bands import MAX_COUNT

_NO_QUADRATIC, _NO_LOOKUP = np.zeros((0, 0), np.float32), np.zeros((0, 0, 0), np.float32)
_NO_LEVEL, _NO_DEAD = np.zeros(0, np.float32), np.zeros((0, 3), np.int64)


@dataclass(frozen=True, eq=False)
class BandCalibration:
    """Arrays run over SCAs first and detectors last."""

    # Radiance for each linear count: gains, temperature and SCA discontinuity together.
    per_count: Values
    # What comes off before linearising: (sca, line's turn, constant then factor of the VRP mean, detector).
    bias: Values
    # TIRS's deep-space level and gain offset, which come off between its two linearisations.
    level: Values | None = None
    linearisation: Linearisation = field(default_factory=Linearisation)
    # 4 where OLI's upper 12 bits were sent.
    scale: float = 1.0
    working_vrps: NDArray[np.bool_] | None = None
    dead: tuple[Indices, ...] = ()
    # (low then high, sca, detector), as 12-bit counts. A low level of 0 is none.
    saturation: NDArray[np.uint16] | None = None

    @property
    def needs_vrp(self) -> bool:
        return self.working_vrps is not None

    def radiance(self, counts: Counts, vrp: Counts | None, sca: int, second_line_first: bool, out: Values) -> None:
        """Fill `out` from (line, detector) counts. Both may have any stride between lines."""
        if not len(counts):
            return
        means = np.zeros(len(counts), np.float32)
        if vrp is not None and self.working_vrps is not None:
            means = _means(vrp[:, self.working_vrps[sca]])
        counts = counts if counts.strides[0] > 0 and counts.strides[1] == counts.itemsize else counts.copy()
        forms = self.linearisation
        to_radiance(
            _flat(counts, writeable=False),
            _flat(out, writeable=True),
            (counts.strides[0] // counts.itemsize, out.strides[0] // 4),
            self.scale,
            _own(self.bias[sca]),
            means,
            int(second_line_first),
            _NO_QUADRATIC if forms.quadratic is None else _own(forms.quadratic[sca]),
            _NO_LOOKUP if forms.lookup is None else _own(forms.lookup[sca]),
            _NO_LEVEL if self.level is None else _own(self.level[sca]),
            _NO_LOOKUP if forms.second_lookup is None else _own(forms.second_lookup[sca]),
            _own(self.per_count[sca]),
            _own(self.dead[sca]) if self.dead else _NO_DEAD,
        )

    def saturated(self, counts: Counts, sca: int) -> NDArray[np.bool_] | None:
        """None where nothing is."""
        highest = (np.maximum if counts.dtype == np.uint16 else np.fmax).reduce(counts, axis=None, initial=0)
        if self.saturation is None:
            return counts >= MAX_COUNT if highest >= MAX_COUNT else None
        low, high = self.saturation[:, sca]
        if highest < high.min() and not low.any():
            return None
        flags = counts >= high
        if low.any():
            flags |= (counts <= low) & (counts > 0)
        return flags if flags.any() else None


def _means(vrp: Counts) -> Values:
    """Of each line. Where half are fill, as after the loss of one of band 8's packets, there is none."""
    return np.where(2 * (vrp == 0).sum(axis=1) < vrp.shape[1], vrp.mean(axis=1), np.nan).astype(np.float32)


def _flat(lines: np.ndarray, writeable: bool) -> np.ndarray:
    span = (len(lines) - 1) * lines.strides[0] // lines.itemsize + lines.shape[1]
    return as_strided(lines, (span,), (lines.itemsize,), writeable=writeable)


def _own(table: np.ndarray) -> np.ndarray:
    """An unpickled array may be read-only, and numba would compile again for that."""
    return table if table.flags.carray else np.array(table, order="C")
