"""The phase error to expect of an estimate that carries circular Gaussian noise."""

from __future__ import annotations

import math

import numpy as np

from oscilltrack.kernels.compiled import Array, kernel

_LARGEST_RATIO = 4.0
_POINTS = 41


def _tabulate() -> Array:
    """Mean absolute angle of a phasor plus noise, by the ratio of its length to the noise's RMS."""
    angle = (np.arange(180) + 0.5) * np.pi / 180
    ratio = np.linspace(0, _LARGEST_RATIO, _POINTS)[:, None]
    along = ratio * np.cos(angle)
    tail = np.vectorize(math.erfc)(-along)
    density = np.exp(-(ratio**2)) + math.sqrt(math.pi) * along * np.exp(along**2 - ratio**2) * tail
    return np.degrees((density * angle).sum(axis=1) / density.sum(axis=1))


_ERROR_DEG = _tabulate()


@kernel
def expected_error_deg(ratio: float) -> float:
    """Mean absolute error of an estimate that is `ratio` times its own RMS error."""
    if not ratio > 0:
        return 90.0
    if ratio >= _LARGEST_RATIO:
        return _ERROR_DEG[-1] * _LARGEST_RATIO / ratio
    position = ratio / _LARGEST_RATIO * (_POINTS - 1)
    index = min(int(position), _POINTS - 2)
    return _ERROR_DEG[index] + (position - index) * (_ERROR_DEG[index + 1] - _ERROR_DEG[index])
