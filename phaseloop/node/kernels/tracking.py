"""The phase stage: whichever estimator is chosen, behind one interface."""

from __future__ import annotations

import cmath

from oscilltrack.kernels import oscillator
from oscilltrack.kernels.compiled import Array, Record
from oscilltrack.kernels.forecast import apply_kernel, forecast_at, look_up, remember, turn
from oscilltrack.kernels.trigger import phase_deg
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.codes import Estimator


@kernel
def track(tracker: Record, tracking: Record, value: float, sample: int) -> None:
    """Take one clean frame, which ends at input sample `sample`."""
    remember(tracker.history, value)
    tracker.frame_sample = sample
    if tracking.estimator == Estimator.PREDICTIVE.value:
        forecast = tracking.forecast
        tracker.present = apply_kernel(tracker.history, forecast.kernels[0], forecast.taps)
    else:
        estimate = oscillator.update(tracking.tuning, tracker.oscillator, value)
        tracker.present = estimate * cmath.rect(1.0, tracking.bias_rad[0])


@kernel
def estimate_ahead(tracker: Record, tracking: Record, ahead_s: float) -> complex:
    """The analytic signal `ahead_s` after the newest frame."""
    if tracking.estimator == Estimator.PREDICTIVE.value:
        return forecast_at(tracking.forecast, tracker.history, ahead_s)
    further_bias = look_up(tracking.bias_rad, ahead_s) - tracking.bias_rad[0]
    return tracker.present * turn(tracking.center_hz, ahead_s) * cmath.rect(1.0, further_bias)


@kernel
def write_channels(run: Record, tracking: Record, data: Array, stop: int, rate_hz: float) -> None:
    """Put phase and amplitude on their channels, up to before input sample `stop`."""
    tracker = run.tracker
    first = max(tracker.written, run.block_start)
    tracker.written = stop
    if tracking.amplitude_row >= 0:
        amplitude = abs(tracker.present)
        for sample in range(first, stop):
            data[tracking.amplitude_row, sample - run.block_start] = amplitude
    if tracking.phase_row >= 0:
        # Without a signal the phase stands still, which tells stim_output not to use it.
        step_deg = 360 * tracking.center_hz / rate_hz if tracker.present else 0.0
        degrees = phase_deg(tracker.present)
        for sample in range(first, stop):
            advanced = degrees + step_deg * (sample - tracker.frame_sample)
            turns = int(advanced / 360)
            data[tracking.phase_row, sample - run.block_start] = advanced - 360 * turns
