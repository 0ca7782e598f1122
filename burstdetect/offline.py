"""Measures of bursts and detectors, taken after the fact."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from oscilltrack.kernels.compiled import Array


def intervals(active: ArrayLike) -> Array:
    """(bursts, 2): the first sample of each run of true values, and the first after it.

    >>> intervals([False, True, True, False, True]).tolist()
    [[1, 3], [4, 5]]
    """
    return np.flatnonzero(np.diff(np.asarray(active, bool), prepend=False, append=False)).reshape(
        -1, 2
    )


def f1_score(detected: ArrayLike, true: ArrayLike) -> float:
    """Sample-wise agreement of two masks, from 0 to 1; NaN if both are empty."""
    found, wanted = np.asarray(detected, bool), np.asarray(true, bool)
    total = found.sum() + wanted.sum()
    return float(2 * (found & wanted).sum() / total) if total else float("nan")


@dataclass(frozen=True)
class EventScore:
    """`lag_s` is the median from a true onset to its detection's."""

    detections_a_burst: float
    recall: float
    f1: float
    lag_s: float


def score_events(detected_s: ArrayLike, true_s: ArrayLike) -> EventScore:
    """Of (onset, offset) rows. A burst is found by the first unused detection that overlaps it.

    >>> score_events([[1.25, 1.5], [1.6, 2], [5, 6]], [[1, 2]])
    EventScore(detections_a_burst=3.0, recall=1.0, f1=0.5, lag_s=0.25)
    """
    found, true = (np.asarray(own, float).reshape(-1, 2) for own in (detected_s, true_s))
    if not len(true):
        return EventScore(np.nan, np.nan, np.nan, np.nan)
    lags_s, unused = [], 0
    for onset_s, offset_s in true:
        first = max(unused, int(np.searchsorted(found[:, 1], onset_s, "right")))
        if first < len(found) and found[first, 0] < offset_s:
            lags_s.append(found[first, 0] - onset_s)
            unused = first + 1
    return EventScore(
        len(found) / len(true),
        len(lags_s) / len(true),
        2 * len(lags_s) / (len(found) + len(true)),
        float(np.median(lags_s)) if lags_s else np.nan,
    )


def envelope_lag_s(causal: Array, offline: Array, rate_hz: float, longest_s: float = 0.5) -> float:
    """The delay at which a causal envelope best matches the offline one."""
    match = scipy.signal.correlate(causal - causal.mean(), offline - offline.mean())
    lags = scipy.signal.correlation_lags(causal.size, offline.size)
    near = np.abs(lags) <= longest_s * rate_hz
    return float(lags[near][match[near].argmax()] / rate_hz)


def full_width(errors: ArrayLike, bin_width: float) -> float:
    """Full width at half maximum of the errors' histogram, between its outermost crossings."""
    values = np.asarray(errors, float)
    edges = np.arange(values.min() - 2 * bin_width, values.max() + 3 * bin_width, bin_width)
    counts = scipy.ndimage.convolve1d(np.histogram(values, edges)[0] * 1.0, [0.25, 0.5, 0.25])
    half = counts.max() / 2
    first, last = np.flatnonzero(counts >= half)[[0, -1]]
    rise = (counts[first] - half) / (counts[first] - counts[first - 1])
    fall = (counts[last] - half) / (counts[last] - counts[last + 1])
    return float((last - first + rise + fall) * bin_width)


def morlet(signal: Array, rate_hz: float, frequencies_hz: ArrayLike, cycles: float = 6) -> Array:
    """Complex Morlet transform, (..., frequencies, samples). A cosine gives its amplitude."""
    rows = []
    for frequency_hz in np.asarray(frequencies_hz, float):
        sd_s = cycles / (2 * np.pi * frequency_hz)
        reach = int(5 * sd_s * rate_hz)
        times_s = np.arange(-reach, reach + 1) / rate_hz
        bell = np.exp(-0.5 * (times_s / sd_s) ** 2)
        wavelet = 2 * bell / bell.sum() * np.exp(2j * np.pi * frequency_hz * times_s)
        wavelet = wavelet.reshape((1,) * (signal.ndim - 1) + (-1,))
        rows.append(scipy.signal.fftconvolve(signal, wavelet, "same", axes=-1))
    return np.stack(rows, -2)
