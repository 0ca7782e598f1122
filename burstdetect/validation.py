"""Thomas and Womelsdorf's checks of a filter bank, on any signal."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import ArrayLike

from burstdetect.meter import LevelMeter
from burstdetect.methods import FilterBank
from oscilltrack import Band
from oscilltrack.kernels.compiled import Array

_SEGMENT_S = 4.0
_BURST_MULTIPLE = 2


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The bank's `estimate` of the analytic signal, and the `truth` by a Hilbert transform.

    Errors are taken where the true magnitude is over twice its mean, as in the paper.
    """

    estimate: Array
    truth: Array

    @property
    def strong(self) -> Array:
        return np.abs(self.truth) > _BURST_MULTIPLE * np.abs(self.truth).mean()

    @property
    def magnitude_errors(self) -> Array:
        """As a share of the true magnitude."""
        return np.abs(self.estimate[self.strong] / self.truth[self.strong]) - 1

    @property
    def phase_errors_deg(self) -> Array:
        return np.angle(self.estimate[self.strong] / self.truth[self.strong], deg=True)


@dataclass(frozen=True, eq=False)
class BankCheck:
    """`designed` and `measured` are complex gains at `hz`.

    `delayed` is judged against the filter's own output. `zero_shift` has the delay corrected, and
    is judged against the same band without any. `gaps_s` lie between the output's crossings.
    """

    hz: Array
    designed: Array
    measured: Array
    delayed: Reconstruction
    zero_shift: Reconstruction
    frequency_hz: Array
    gaps_s: Array


def check_bank(bank: FilterBank, band: Band, frames: ArrayLike) -> BankCheck:
    """Run one band's compiled filter over a few seconds or more of conditioned frames.

    >>> from oscilltrack import Conditioning
    >>> noise = np.random.default_rng(0).standard_normal(20_000)
    >>> found = check_bank(FilterBank(Conditioning(1000), [Band(22, 10)]), Band(22, 10), noise)
    >>> bool(np.abs(found.measured - found.designed).max() < 0.05)
    True
    """
    signal, conditioning = np.nan_to_num(np.asarray(frames, float)), bank.conditioning
    rate_hz, size = conditioning.rate_hz, min(conditioning.frames_in(_SEGMENT_S), signal.size)
    plain, corrected = (
        LevelMeter(replace(bank, bands=[band], correct_delay=own)).process(signal)
        for own in (False, True)
    )
    wave = plain.wave[0, 0].astype(float)
    hz, across = scipy.signal.csd(signal, wave, rate_hz, nperseg=size)
    measured = across / np.maximum(scipy.signal.welch(signal, rate_hz, nperseg=size)[1], 1e-300)
    shown = (hz >= band.edges_hz[0] / 3) & (hz <= min(3 * band.edges_hz[1], 0.45 * rate_hz))
    # The correction also undoes the conditioning, so the truth must.
    all_hz = np.fft.rfftfreq(signal.size, 1 / rate_hz)
    lead = 2 * np.pi * all_hz * conditioning.delay_s - np.angle(conditioning.response(all_hz))
    gain = np.abs(bank.response(band, all_hz)) * np.exp(1j * lead)
    unshifted = np.fft.irfft(np.fft.rfft(signal) * gain, signal.size)
    return BankCheck(
        hz[shown],
        bank.response(band, hz[shown]),
        measured[shown],
        Reconstruction(plain.analytic[0, 0], scipy.signal.hilbert(wave)),
        Reconstruction(corrected.analytic[0, 0], scipy.signal.hilbert(unshifted)),
        plain.frequency_hz[0, 0],
        np.diff(np.flatnonzero(np.diff(wave > 0))) / rate_hz,
    )


def group_delay_s(hz: Array, gain: Array) -> Array:
    """From complex gains at even steps, smoothed over 1 Hz."""
    delay_s = -np.gradient(np.unwrap(np.angle(gain)), 2 * np.pi * hz)
    return scipy.ndimage.uniform_filter1d(delay_s, max(round(1 / (hz[1] - hz[0])), 1))


def auto_range(counts: ArrayLike, bits: int = 14) -> tuple[int, int]:
    """The least shift, and an offset, for which `(counts >> shift) + offset` fits signed `bits`.

    >>> auto_range([0, 40_000])
    (2, -5000)
    """
    low, high = math.floor(np.nanmin(counts)), math.ceil(np.nanmax(counts))
    shift = 0
    while (high >> shift) - (low >> shift) >= 1 << bits:
        shift += 1
    return shift, -(((low >> shift) + (high >> shift) + 1) // 2)
