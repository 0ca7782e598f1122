"""The OscillTrack update of McNamara, Rothwell and Sharott (2022)."""

from __future__ import annotations

import math

from oscilltrack.kernels.compiled import Array, kernel
from oscilltrack.kernels.records import Record


class Tuning(Record):
    step_rad: float
    gamma: float
    offset_gain: float
    correction: complex


class Oscillator(Record):
    theta: float
    alpha: float
    beta: float
    offset: float


@kernel
def update(tuning: Tuning, state: Oscillator, value: float) -> complex:
    """Take one sample and return the analytic estimate for it."""
    centred = value - state.offset
    state.offset += tuning.offset_gain * centred
    sine, cosine = math.sin(state.theta), math.cos(state.theta)
    real = state.alpha * sine + state.beta * cosine
    imag = state.beta * sine - state.alpha * cosine
    step = tuning.gamma * (centred - real)
    state.alpha += step * sine
    state.beta += step * cosine
    state.theta = (state.theta + tuning.step_rad) % (2 * math.pi)
    return complex(real, imag) * tuning.correction


@kernel
def update_block(tuning: Tuning, state: Oscillator, signal: Array, out: Array) -> None:
    for index in range(signal.size):
        out[index] = update(tuning, state, signal[index])
