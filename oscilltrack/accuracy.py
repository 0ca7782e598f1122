"""How far to trust an estimator at each look-ahead, judged on a baseline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oscilltrack.band import Band
from oscilltrack.conditioning import Conditioning
from oscilltrack.kernels.compiled import Array
from oscilltrack.offline import analytic_signal
from oscilltrack.predictive import LOOK_AHEADS_S

Estimates = Callable[[int], Array]
"""From the index of a look-ahead to the causal estimate at each frame of the baseline."""

TRAINING_SHARE = 2 / 3
_PERCENTILES = np.linspace(0, 100, 201)
_SETTLING_S = 0.3


@dataclass(frozen=True)
class Accuracy:
    """One value, or row, for each of `LOOK_AHEADS_S`.

    Attributes
    ----------
    error_deg
        Mean absolute phase error on the held-out part, at all amplitudes.
    bias_rad
        What to add to the estimated phase; 0 unless it was asked for.
    certainty
        Times an estimate's amplitude, this is the ratio that `expected_error_deg` takes.
    amplitudes
        Percentiles of the estimate's amplitude over the baseline.
    """

    error_deg: Array
    bias_rad: Array
    certainty: Array
    amplitudes: Array

    def amplitude_at(self, percentile: float) -> Array:
        return np.array([np.interp(percentile, _PERCENTILES, row) for row in self.amplitudes])


def assess(
    baseline: Array,
    conditioning: Conditioning,
    band: Band,
    estimates: Estimates,
    held_out: Estimates | None = None,
    remove_bias: bool = False,
) -> Accuracy:
    """Compare causal estimates with the offline phase of conditioned frames (NaN where bad).

    Errors come from the last third of the baseline. For a fitted estimator, `held_out` is the
    same estimator fitted to the first `TRAINING_SHARE` alone.
    """
    rate_hz, frames = conditioning.rate_hz, np.arange(baseline.size)
    reference = analytic_signal(baseline, rate_hz, band) / conditioning.response(band.center_hz)
    carrier = 2 * np.pi * band.center_hz / rate_hz
    slow = reference * np.exp(-1j * carrier * frames)
    settled = np.isfinite(baseline) & (frames >= conditioning.frames_in(_SETTLING_S))
    errors, biases, certainties, amplitudes = [], [], [], []
    for index, ahead_s in enumerate(LOOK_AHEADS_S):
        landing = frames + (ahead_s + conditioning.delay_s) * rate_hz
        truth = np.interp(landing, frames, slow) * np.exp(1j * carrier * landing)
        usable = frames[settled & (landing < baseline.size - band.reach_s * rate_hz)]
        if usable.size < 30:  # too short to leave the filter's edge out
            usable = frames[settled]
        scored = usable[int(usable.size * TRAINING_SHARE) :]
        final = estimates(index)
        agreement = (truth[usable] * final[usable].conj()).sum()
        bias = float(np.angle(agreement)) if remove_bias else 0.0
        trial = (held_out(index) if held_out else final)[scored] * np.exp(1j * bias)
        products = truth[scored] * trial.conj()
        gain = max(products.real.sum(), 0) / max((np.abs(trial) ** 2).sum(), 1e-300)
        noise = np.sqrt((np.abs(truth[scored] - gain * trial) ** 2).mean())
        errors.append(np.abs(np.angle(products, deg=True)).mean())
        biases.append(bias)
        certainties.append(gain / max(noise, 1e-300))
        amplitudes.append(np.percentile(np.abs(final[settled]), _PERCENTILES))
    return Accuracy(
        np.array(errors), np.unwrap(biases), np.array(certainties), np.array(amplitudes)
    )
