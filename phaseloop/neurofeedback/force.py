"""Measures of a pinch. Force is relative to rest, and positive for a pinch."""

from __future__ import annotations

import numpy as np

from oscilltrack.kernels.compiled import Array

_FITTED_SHARE = 0.2
_LEAD_S = 0.15
_SHAPES = (1.0, 1.5, 2.0, 2.5, 3.0)


def smooth(trace: Array, rate_hz: float, seconds: float = 0.02) -> Array:
    size = min(max(round(seconds * rate_hz), 1), trace.size)
    return np.convolve(trace, np.full(size, 1 / size), "valid")


def onset_s(times_s: Array, force: Array, passed: int) -> float:
    """When the pinch that reaches its mark at index `passed` began.

    A threshold is always crossed late, and later for a slow pinch. So the foot of the rise is
    fitted instead, as rest followed by a power of the time since the onset.
    """
    low = np.flatnonzero(force[:passed] < _FITTED_SHARE * force[passed])
    stop = min(low[-1] + 3 if low.size else passed + 1, passed + 1)
    start = np.searchsorted(times_s, times_s[stop - 1] - 2 * _LEAD_S)
    times, values = times_s[start:stop], force[start:stop] - force[start:stop].mean()
    candidates_s = np.arange(times[0], times[-1], 0.0005)
    since = np.maximum(times - candidates_s[:, None], 0)
    best = (-1.0, float(times[-1]))
    for shape in _SHAPES if candidates_s.size else ():
        curves = since**shape
        curves -= curves.mean(1, keepdims=True)
        explained = np.maximum((curves * values).sum(1), 0) ** 2 / ((curves**2).sum(1) + 1e-300)
        best = max(best, (float(explained.max()), float(candidates_s[explained.argmax()])))
    return best[1]
