"""Measures of a neurofeedback trial, as in He et al. 2020."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from burstdetect.offline import intervals, morlet
from oscilltrack.kernels.compiled import Array

_TOP_HZ, _NOTCH_HZ = 95, 2
_BASELINE_S, _RESPONSE_S = 0.5, 2.0


def eeg_filter(signal: ArrayLike, rate_hz: float, mains_hz: float = 50) -> Array:
    """0.5 to 100 Hz and a notch of ±2 Hz, each of fourth order and zero phase. 0 is no notch.

    >>> hum = np.sin(2 * np.pi * 50 * np.arange(9000) / 1000)
    >>> bool(eeg_filter(hum, 1000)[3000:6000].std() < 0.01)
    True
    """
    top_hz = 0.45 * rate_hz
    parts = [scipy.signal.butter(2, [0.5, min(100, top_hz)], "bandpass", fs=rate_hz, output="sos")]
    if _NOTCH_HZ < mains_hz < top_hz - _NOTCH_HZ:
        edges_hz = [mains_hz - _NOTCH_HZ, mains_hz + _NOTCH_HZ]
        parts.append(scipy.signal.butter(2, edges_hz, "bandstop", fs=rate_hz, output="sos"))
    return scipy.signal.sosfiltfilt(np.vstack(parts), np.asarray(signal, float))


def time_frequency(
    signal: ArrayLike, rate_hz: float, cycles: float | None = None
) -> tuple[Array, Array]:
    """Frequencies from 1 to 95 Hz, and the (frequencies, samples) Morlet power at each.

    The wavelets have `cycles`, or else grow from 4 to 8. Slow recordings stop at 45% of their rate.

    >>> hz, power = time_frequency(3 * np.cos(2 * np.pi * 20 * np.arange(1000) / 250), 250)
    >>> round(power[hz == 20][0, 500], 2)
    np.float64(9.0)
    """
    samples = scipy.signal.detrend(np.asarray(signal, float))
    hz = np.arange(1.0, min(_TOP_HZ, 0.45 * rate_hz) + 0.5)
    lengths = np.linspace(cycles or 4, cycles or 8, _TOP_HZ)
    rows = [morlet(samples, rate_hz, [own], lengths[index])[0] for index, own in enumerate(hz)]
    return hz, np.abs(rows) ** 2


@dataclass(frozen=True)
class BurstMeasures:
    rate_hz: float
    duration_s: float
    """Accumulated."""
    mean_power: float


def burst_measures(
    power: ArrayLike, rate_hz: float, threshold: float, shortest_s: float = 0.1
) -> BurstMeasures:
    """Of the spells in which a band's power stays over `threshold` for `shortest_s` or more.

    >>> burst_measures([0, 5, 5, 0, 0, 5, 0, 0, 0, 0], 10, 1, shortest_s=0.2)
    BurstMeasures(rate_hz=1.0, duration_s=0.2, mean_power=1.5)
    """
    values = np.asarray(power, float)
    spells = np.diff(intervals(values > threshold)).ravel()
    lengths = spells[spells >= shortest_s * rate_hz - 1e-9]
    return BurstMeasures(
        lengths.size * rate_hz / values.size, float(lengths.sum() / rate_hz), float(values.mean())
    )


def reaction_time_s(force: ArrayLike, rate_hz: float, cue_s: float) -> float:
    """From the cue until force, at 0.5–20 Hz, tops the mean + 3 SD of the 500 ms before the cue.

    NaN if it does not within 2 s. The meter may have either sign. Give a few seconds to either
    side of the cue, for the filter. Being zero-phase, it dips before a pinch, which makes the
    time late by a third to a half of the pinch's rise.
    """
    band_pass = scipy.signal.butter(2, [0.5, 20], "bandpass", fs=rate_hz, output="sos")
    samples, cue = np.asarray(force, float), round(cue_s * rate_hz)
    before = slice(cue - round(_BASELINE_S * rate_hz), cue)
    after = slice(cue, cue + round(_RESPONSE_S * rate_hz) + 1)
    if before.start < 0 or cue >= samples.size or not np.isfinite(samples).all():
        return float("nan")
    excursion = samples[after] - samples[before].mean()
    sign = np.sign(excursion[np.abs(excursion).argmax()])
    filtered = sign * scipy.signal.sosfiltfilt(band_pass, samples - samples[before].mean())
    over = np.flatnonzero(filtered[after] > filtered[before].mean() + 3 * filtered[before].std())
    return float((cue + over[0]) / rate_hz - cue_s) if over.size else float("nan")


def rectified_mean(emg: ArrayLike, rate_hz: float) -> float:
    """Mean rectified activity above 10 Hz, in the signal's unit."""
    high_pass = scipy.signal.butter(2, 10, "highpass", fs=rate_hz, output="sos")
    return float(np.abs(scipy.signal.sosfiltfilt(high_pass, np.asarray(emg, float))).mean())
