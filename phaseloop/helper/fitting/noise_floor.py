"""How well the same loop would seem to do without any rhythm.

Band-passed noise has a phase too, and that can be forecast, so 90° is no fair mark to beat.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy

from oscilltrack import Spectrum, analytic_signal, wrap_deg
from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.forecast import LOOK_AHEAD_STEP_S, LOOK_AHEADS
from phaseloop.helper.fitting.findings import causal_estimates, fit_forecast, shows_as_peak
from phaseloop.journal import Entry
from phaseloop.node.setup import ROLES, Setup
from phaseloop.settings import Settings

UNTARGETED = ("ttl", "burst_onset", "burst_train")
_NOISE_S, _FITTED_S, _STRIDE = 400, 60, 5
_LEAST_REST_S, _TAPER_S = 20.0, 0.2
_DOUBT_DEG, _SPAN_S, _ONE_SIDED_Z = 1.5, 2.0, 2.33


def resting_spectrum(pieces: Iterable[Array], rate_hz: float, up_to_hz: float) -> Spectrum | None:
    """Of stretches without pulses. None if they are too short to show a rhythm."""
    usable = [own for own in pieces if np.isfinite(own).sum() >= rate_hz and np.nanstd(own)]
    if sum(np.isfinite(own).sum() for own in usable) < _LEAST_REST_S * rate_hz:
        return None
    tapered = [
        (own - np.nanmean(own))
        * scipy.signal.windows.tukey(own.size, _TAPER_S * rate_hz / own.size)
        for own in usable
    ]
    return Spectrum.of(np.concatenate(tapered), rate_hz, up_to_hz)


def ahead_s(pulse: Entry, settings: Settings, rate_hz: float) -> float:
    """How far ahead a journalled pulse was forecast. A timed one was planned a block earlier."""
    newest = pulse["block_start"] - 1 if settings.output.mode == "timed" else pulse["sample"]
    return float(pulse["landing_s"] - newest / rate_hz)


def _passing_share(settings: Settings) -> float:
    wanted = settings.stimulation
    percentiles = {"amplitude": wanted.gate_percentile, "burst": settings.burst.percentile}
    return max(1 - percentiles.get(wanted.gate, 0) / 100, 0.02)


def noise_error_deg(
    spectrum: Spectrum, rate_hz: float, settings: Settings, aheads_s: Array, misses_deg: Array
) -> float:
    """The mean landing error on noise that has the spectrum's trend.

    The estimator and gate are those of `settings`. `aheads_s` is how far ahead each real pulse
    was forecast, and `misses_deg` how far from the target its timing alone put it.
    """
    setup, band = Setup(ROLES["closed_loop"], 1, rate_hz, settings), settings.phase.band
    if not shows_as_peak(band):  # no trend is fitted there
        return np.nan
    step_s = LOOK_AHEAD_STEP_S * band.slowness
    noise, conditioning = spectrum.noise(_NOISE_S, rate_hz), setup.conditioning
    forecast, fitted = None, conditioning.frames_in(_FITTED_S)
    if settings.phase.estimator == "predictive":
        forecast = fit_forecast(noise[:fitted], setup)
    estimates = causal_estimates(noise, setup, forecast)
    truth = analytic_signal(noise, rate_hz, band)
    frames = np.arange(fitted, noise.size - conditioning.frames_in(2 * band.reach_s + 1), _STRIDE)
    misses = np.random.default_rng(0).choice(misses_deg, frames.size)

    def error_deg(index: int) -> float:
        estimate = estimates(index)[frames]
        later = truth[frames + conditioning.frames_in(index * step_s)]
        products, amplitudes = later * estimate.conj(), np.abs(estimate)
        passing = amplitudes >= np.quantile(amplitudes, 1 - _passing_share(settings))
        unbiased_deg = np.angle(products * products.sum().conj(), deg=True)
        return float(np.abs(wrap_deg(unbiased_deg + misses))[passing].mean())

    places = np.clip(aheads_s / step_s, 0, LOOK_AHEADS - 1)
    indices = sorted({int(places.min()), int(np.median(places)), int(np.ceil(places.max()))})
    return float(np.interp(places, indices, [error_deg(index) for index in indices]).mean())


def beats_noise(errors_deg: Array, times_s: Array, noise_deg: float) -> bool:
    """Whether the pulses' mean error is clearly smaller. Neighbours are not independent."""
    sizes = np.abs(errors_deg)
    spans = np.cumsum(np.diff(times_s // _SPAN_S, prepend=np.nan) != 0)
    error = np.sqrt((np.bincount(spans, sizes - sizes.mean()) ** 2).sum()) / sizes.size
    return bool(sizes.mean() + _ONE_SIDED_Z * np.hypot(error, _DOUBT_DEG) < noise_deg)


def marks(noise_deg: float) -> str:
    if not np.isfinite(noise_deg):
        return "Chance is 90°."
    return f"Noise without a rhythm would give {noise_deg:.0f}°, and chance is 90°."
