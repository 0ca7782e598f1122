"""Rhythms and interference in a power spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from oscilltrack.kernels.compiled import Array

RHYTHM_DB = 3.0
"""A peak at least this far above the 1/f trend is a rhythm."""
_TREND_HZ = (2.0, 45.0)
_SMOOTHING_BINS = 3
_PIECE = 1 << 20


@dataclass(frozen=True)
class Peak:
    frequency_hz: float
    height_db: float


@dataclass(frozen=True)
class Spectrum:
    """A Welch spectrum and its 1/f trend, both in dB.

    >>> times = np.arange(30_000) / 1000
    >>> noise = np.random.default_rng(0).standard_normal(times.size)
    >>> Spectrum.of(noise + np.sin(2 * np.pi * 20 * times), 1000).peak(13, 30).frequency_hz
    20.0
    """

    frequencies_hz: Array
    power_db: Array
    trend_db: Array
    noise_db: float
    """The scatter that the estimate has by chance."""

    @classmethod
    def of(cls, signal: Array, rate_hz: float, up_to_hz: float = 0.0) -> Spectrum:
        """NaN samples count as 0. The trend is fitted from 2 to 45 Hz, or `up_to_hz` if higher."""
        size = min(round(2 * rate_hz), signal.size)
        pieces = np.array_split(signal, signal.size // _PIECE + 1)
        own = [
            scipy.signal.welch(np.nan_to_num(x).astype(float), rate_hz, nperseg=size)
            for x in pieces
        ]
        hz, power = np.mean(own, 0)
        hz, power = hz[1:], scipy.ndimage.convolve1d(power, [0.25, 0.5, 0.25])[1:]
        power_db = 10 * np.log10(np.maximum(power, 1e-300))
        fitted = (hz >= _TREND_HZ[0]) & (hz <= max(_TREND_HZ[1], up_to_hz))
        kept = fitted
        for _ in range(5):  # refit without the peaks, so that they do not lift the trend
            trend_db = np.polyval(np.polyfit(np.log(hz[kept]), power_db[kept], 1), np.log(hz))
            excess = power_db - trend_db
            kept = fitted & (excess <= np.percentile(excess[fitted], 65))
        averages = max(2 * signal.size / size - 1, 1) * _SMOOTHING_BINS / 2
        return cls(hz, power_db, trend_db, 4.34 / np.sqrt(averages))

    def peak(self, low_hz: float, high_hz: float) -> Peak | None:
        """The highest rhythm that peaks between the two frequencies, if any."""
        excess = self.power_db - self.trend_db
        needed_db = max(RHYTHM_DB, 4.5 * self.noise_db)
        found, _ = scipy.signal.find_peaks(excess, height=needed_db, prominence=RHYTHM_DB)
        hz = self.frequencies_hz[found]
        found = found[(hz >= low_hz) & (hz <= high_hz)]
        if not found.size:
            return None
        best = found[excess[found].argmax()]
        return Peak(round(float(self.frequencies_hz[best]), 2), float(excess[best]))

    def line_share(self, above_hz: float) -> float:
        """The share of all power that lies in sharp lines above a frequency: mains, stimulation."""
        floor_db = scipy.ndimage.median_filter(self.power_db, 41, mode="mirror")
        lines = (self.frequencies_hz > above_hz) & (self.power_db > floor_db + 10)
        power = 10 ** ((self.power_db - self.power_db.max()) / 10)
        return float(power[lines].sum() / power.sum())
