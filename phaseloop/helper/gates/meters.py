"""What a condition measures. Each meter gives NaN until it has had enough good signal."""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy

from oscilltrack import Band
from oscilltrack.kernels.compiled import Array
from phaseloop.settings.conditions import Condition

_WINDOWS_S = {"mean": 0.1, "rms": 0.5}
_ORDER, _CYCLES, _LEAST_MEMORY_S = 4, 2.0, 1.0


@functools.lru_cache(32)
def _band_pass(band: Band, rate_hz: float) -> Array:
    """Kept, since a meter starts afresh ten times a second while its signal is bad."""
    return scipy.signal.butter(_ORDER, band.edges_hz, "bandpass", fs=rate_hz, output="sos")


class LevelMeter:
    """The mean of the latest frames, or their RMS about a straight line."""

    def __init__(self, condition: Condition, rate_hz: float) -> None:
        self._rms = condition.measure == "rms"
        self._size = round(_WINDOWS_S[condition.measure] * rate_hz)
        self._latest: Array = np.empty(0)

    def take(self, signal: Array) -> float:
        self._latest = np.append(self._latest, signal)[-self._size :]
        if self._latest.size < self._size:
            return math.nan
        if not self._rms:
            return float(self._latest.mean())
        ramp = np.linspace(-1, 1, self._size)
        return float(np.std(self._latest - ramp * (ramp @ self._latest) / (ramp @ ramp)))


class RatioMeter:
    """Each band's power, with a memory of two cycles of the lowest frequency, or a second."""

    def __init__(self, condition: Condition, rate_hz: float) -> None:
        self._filters = [_band_pass(band, rate_hz) for band in condition.bands]
        lowest_hz = min(band.edges_hz[0] for band in condition.bands)
        self._memory = max(_CYCLES / lowest_hz, _LEAST_MEMORY_S) * rate_hz
        self._states, self._powers = np.zeros((2, _ORDER, 2)), np.zeros(2)
        self._offset, self._frames = 0.0, 0

    def take(self, signal: Array) -> float:
        if not self._frames:
            self._offset = float(signal[0])
        self._frames += signal.size
        fading = np.exp(-np.arange(signal.size, -1, -1) / self._memory)
        for index, sos in enumerate(self._filters):
            passed, self._states[index] = scipy.signal.sosfilt(
                sos, signal - self._offset, zi=self._states[index]
            )
            self._powers[index] = fading[0] * self._powers[index] + fading[1:] @ passed**2
        known = self._frames >= self._memory and self._powers[1] > 0
        return float(self._powers[0] / self._powers[1]) if known else math.nan


def meter_for(condition: Condition, rate_hz: float) -> LevelMeter | RatioMeter:
    return (RatioMeter if condition.measure == "ratio" else LevelMeter)(condition, rate_hz)
