"""The phase of a recorded rhythm, with hindsight."""

from __future__ import annotations

import numpy as np
import scipy

import oscilltrack
from oscilltrack import Band
from oscilltrack.kernels.compiled import Array


class BandPassed:
    """Gives NaN wherever the filter reaches a bad sample or an end."""

    def __init__(self, signal: Array, rate_hz: float, band: Band) -> None:
        self._rate_hz = rate_hz
        self._analytic = oscilltrack.analytic_signal(signal, rate_hz, band)
        size = 2 * round(band.reach_s * rate_hz) + 1
        bad = (~np.isfinite(signal)).astype(np.uint8)
        spoilt = scipy.ndimage.maximum_filter1d(bad, size, mode="constant", cval=1) > 0
        self._spoilt = spoilt | (self._analytic == 0)

    def phase_deg(self, times_s: Array) -> Array:
        places = np.clip(np.rint(times_s * self._rate_hz), 0, self._spoilt.size - 1).astype(int)
        phases = oscilltrack.phase_at(self._analytic, self._rate_hz, times_s)
        return np.where(self._spoilt[places], np.nan, phases)

    def envelope(self, part: slice) -> Array:
        return np.where(self._spoilt[part], np.nan, np.abs(self._analytic[part]))
