"""The OscillTrack update of McNamara, Rothwell and Sharott (2022)."""

from __future__ import annotations

import math

from oscilltrack.kernels.compiled import Array, Record, kernel, record

TUNING = record(step_rad="f8", gamma="f8", offset_gain="f8", correction="c16")
OSCILLATOR = record(theta="f8", alpha="f8", beta="f8", offset="f8")


@kernel
def update(tuning: Record, state: Record, value: float) -> complex:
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
def update_block(tuning: Record, state: Record, signal: Array, out: Array) -> None:
    for index in range(signal.size):
        out[index] = update(tuning, state, signal[index])
