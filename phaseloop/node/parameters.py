"""From settings and a fit to the kernel's parameter block."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from oscilltrack import Accuracy, Forecast, OscillTrack
from oscilltrack.conditioning import wire
from oscilltrack.kernels.compiled import Array, Record
from phaseloop.node import layout
from phaseloop.node.kernels.codes import Estimator, Gate, Reason, Trigger
from phaseloop.node.setup import Setup

# A channel whose steps stay this far below the baseline's has died.
_QUIET_SHARE = 0.1

_generic_forecast = functools.lru_cache(4)(Forecast.generic)


@dataclass(frozen=True)
class Fit:
    """What a baseline has taught the node."""

    sd: float
    typical_step: float
    forecast: Forecast | None
    accuracy: Accuracy


@dataclass(frozen=True)
class Course:
    """What the helper adds to the settings."""

    fit: Fit | None = None
    epoch: int = -1
    """The kernel's count of the baseline that `fit` stands for."""
    wiring_serial: int = 0
    objection: Reason = Reason.READY


def oscilltrack_for(setup: Setup) -> OscillTrack:
    phase, conditioning = setup.settings.phase, setup.conditioning
    return OscillTrack(
        conditioning.rate_hz,
        phase.center_hz,
        gamma=setup.gamma,
        as_published=phase.as_published,
        conditioning=conditioning,
    )


def build(setup: Setup, course: Course) -> Array:
    """A whole parameter block, as words."""
    words = layout.parameter_words(setup)
    arrays = layout.carve(words, layout.parameter_plan(setup))
    parameters, settings = arrays["parameters"].view(np.recarray)[0], setup.settings
    parameters.arm_on_start = settings.stimulation.arm_on_start
    parameters.wiring_serial = course.wiring_serial
    parameters.calibrated_epoch = course.epoch if course.fit else -1
    parameters.objection = course.objection
    parameters.host_clock = settings.output.clock == "host"
    parameters.max_age_s = settings.output.max_age_ms / 1000
    parameters.recovery_s = settings.input.recovery_ms / 1000
    clip = settings.input.clip_uv or math.inf
    setup.conditioning.set_rules(parameters.screen, parameters.recovery_s, clip)
    _fill_input(arrays["wirings"][:1], setup, course.fit)
    _fill_tracking(parameters.tracking, setup, course.fit)
    _fill_stimulation(parameters.stimulation, setup, course.fit)
    return words


def _fill_input(wirings: Array, setup: Setup, fit: Fit | None) -> None:
    wanted = setup.settings.input
    wire(wirings, [wanted.channel - 1], [wanted.reference_channel - 1])
    if fit:
        wirings["artefact_limit"][0, 0] = wanted.artefact_sd * fit.sd
        wirings["quiet_limit"][0, 0] = _QUIET_SHARE * fit.typical_step


def _fill_tracking(tracking: Record, setup: Setup, fit: Fit | None) -> None:
    phase, writes = setup.settings.phase, setup.role.writes_channels
    tracking.estimator = Estimator[phase.estimator.upper()]
    tracking.center_hz = phase.center_hz
    tracking.phase_row = phase.phase_channel - 1 if writes else -1
    tracking.amplitude_row = phase.amplitude_channel - 1 if writes else -1
    if phase.estimator == "oscilltrack":
        tracking.tuning = oscilltrack_for(setup).tuning
    else:
        forecast = (fit and fit.forecast) or _generic_forecast(setup.conditioning, phase.band)
        forecast.store(tracking.forecast)
    if fit:
        tracking.bias_rad = fit.accuracy.bias_rad
        tracking.certainty = fit.accuracy.certainty


def _fill_stimulation(target: Record, setup: Setup, fit: Fit | None) -> None:
    wanted, output = setup.settings.stimulation, setup.settings.output
    target.trigger = Trigger[setup.trigger.upper()]
    target.trigger_line = wanted.trigger_line - 1
    target.phase_row = setup.settings.phase.phase_channel - 1
    target.target_deg = wanted.target_phase_deg % 360
    target.tolerance_deg = output.tolerance_deg
    target.gate = Gate[wanted.gate.upper()]
    target.gate_line = wanted.gate_line - 1
    target.gate_amplitude = fit.accuracy.amplitude_at(wanted.gate_percentile) if fit else 0
    target.max_error_deg = (
        wanted.max_expected_error_deg if wanted.max_expected_error_deg < 90 else 180
    )
    target.line = wanted.line - 1
    target.ttl_s = wanted.ttl_ms / 1000
    target.latency_s = output.latency_ms / 1000
    target.half_pulse_s = wanted.pulse_width_ms / 2000
    if output.hold_ms:
        target.hold_before_s = output.jitter_ms / 1000
        target.hold_after_s = (output.jitter_ms + output.hold_ms) / 1000
    target.limits.min_interval_s = wanted.min_interval_ms / 1000
    target.limits.max_rate_hz = wanted.max_rate_hz
    target.limits.max_pulses = wanted.max_pulses
