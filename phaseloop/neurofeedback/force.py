"""Measures of a pinch. Force is relative to rest, and positive for a pinch."""

from __future__ import annotations

import numpy as np

from oscilltrack.kernels.compiled import Array

_FITTED_FORCE, _FOOT, _FOOT_RISES = 0.5, 0.2, 2.0
_SPARE_S, _REST_S = 0.01, 0.25
_POWERS, _DOUBT, _CANDIDATES = (1.0, 1.5, 2.0, 3.0), 5.0, 250


def smooth(trace: Array, rate_hz: float, seconds: float = 0.02) -> Array:
    size = min(max(round(seconds * rate_hz), 1), trace.size)
    return np.convolve(trace, np.full(size, 1 / size), "valid")


def _fit_rise(since_s: Array, values: Array, power: float) -> Array:
    """The variance explained, for each row of times since a possible onset."""
    foot, bend = (
        own - own.mean(1, keepdims=True) for own in (since_s**power, since_s ** (power + 1))
    )
    foot, bend = (
        own / (np.linalg.norm(own, axis=1, keepdims=True) + 1e-300) for own in (foot, bend)
    )
    alike, by_foot, by_bend = (foot * bend).sum(1), foot @ values, bend @ values
    rise, slowing = by_foot - alike * by_bend, by_bend - alike * by_foot
    both = (rise * by_foot + slowing * by_bend) / (1 - alike**2 + 1e-12)
    # A bend may only slow the rise; otherwise it would stand in for a higher power.
    return np.where((rise > 0) & (slowing < 0), both, np.maximum(by_foot, 0) ** 2)


def onset_s(times_s: Array, force: Array, passed: int) -> float:
    """When the pinch that reaches its mark at index `passed` began. The maximum force is 1.

    A threshold is always crossed late, and later for a slow pinch. So the rise is fitted instead,
    as rest followed by a power of the time since the onset, which then bends over.
    """
    top = min(force[passed], _FITTED_FORCE)
    foot, last = (
        int(np.flatnonzero(force[:passed] < share * top).max(initial=0)) for share in (_FOOT, 1)
    )
    last = min(max(last, foot + 2), passed)
    earliest_s = times_s[foot] - _FOOT_RISES * (times_s[last] - times_s[foot]) - _SPARE_S
    fitted = slice(int(np.searchsorted(times_s, earliest_s - _REST_S)), last + 1)
    times, values = times_s[fitted], force[fitted] - force[fitted].mean()
    candidates_s = np.linspace(max(earliest_s, times[0]), times_s[min(foot + 1, last)], _CANDIDATES)
    since_s = np.maximum(times - candidates_s[:, None], 0)
    explained = np.array([_fit_rise(since_s, values, power) for power in _POWERS])
    # In doubt the foot is a parabola, as when a muscle's force grows steadily faster.
    noise = (values @ values - explained.max()) / values.size
    explained -= _DOUBT * noise * np.abs(np.array(_POWERS) - 2)[:, None]
    return float(candidates_s[explained.max(0).argmax()])
