"""Preparing a recorded signal for analysis, as in McNamara 2022."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from oscilltrack.conditioning import robust_sd
from oscilltrack.kernels.compiled import Array

ARTEFACT_S = 0.0017
FILTER_REACH = 16
"""`downsample` looks this many output samples to either side."""
_STEP_SD = 8


def interpolate_artefacts(
    signal: ArrayLike,
    rate_hz: float,
    times_s: ArrayLike,
    length_s: float = ARTEFACT_S,
    doubt_s: float = 0.0,
) -> Array:
    """Draw a line from the sample before each pulse to the one `length_s` later.

    If the times may be off by `doubt_s`, each moves to the first steep step that near. A wider
    line would do too, but it bends the rhythm by an amount that depends on the phase.

    >>> interpolate_artefacts([0, 1, 900, 3, 4], 1000, [0.002]).tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """
    clean = np.array(signal, float)
    starts = np.ceil(np.asarray(times_s, float) * rate_hz - 1e-6).astype(int)
    reach, steps = int(np.ceil(doubt_s * rate_hz)), np.diff(clean)
    if reach and np.isfinite(steps).any():
        steep = np.flatnonzero(np.abs(steps) > _STEP_SD * robust_sd(steps)) + 1
        first = np.append(steep, clean.size + 2 * reach)[np.searchsorted(steep, starts - reach)]
        starts = np.where(np.abs(first - starts) <= reach, first, starts)
    spoilt = np.zeros(clean.size, bool)
    covered = (starts[:, None] + np.arange(max(round(length_s * rate_hz) - 1, 1))).ravel()
    spoilt[covered[(covered >= 0) & (covered < clean.size)]] = True
    kept = np.flatnonzero(~spoilt)
    if kept.size:
        clean[spoilt] = np.interp(np.flatnonzero(spoilt), kept, clean[kept])
    return clean


def downsample(signal: ArrayLike, factor: int) -> Array:
    """Every `factor`th sample, from the first, after a zero-phase anti-alias filter.

    It is flat to 0.4 of the new rate, and 90 dB down on all that would fold below that.

    >>> downsample(np.ones(300), 30).round(6).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    """
    samples = np.asarray(signal, float)
    if factor == 1:
        return samples
    taps = scipy.signal.firwin(2 * FILTER_REACH * factor + 1, 1 / factor, window=("kaiser", 9.5))
    return scipy.signal.resample_poly(samples, 1, factor, window=taps, padtype="edge")
