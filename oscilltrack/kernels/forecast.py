"""The predictive estimator online: one complex FIR kernel for each look-ahead."""

from __future__ import annotations

import cmath
import math
from typing import Annotated

import numpy as np

from oscilltrack.kernels.compiled import Array, kernel, summing_kernel
from oscilltrack.kernels.records import Record

MAX_TAPS = 2048
LOOK_AHEADS = 32
LOOK_AHEAD_STEP_S = 0.008
MAX_LOOK_AHEAD_S = (LOOK_AHEADS - 1) * LOOK_AHEAD_STEP_S


class History(Record):
    """Each value is stored twice, so the newest MAX_TAPS are always contiguous."""

    head: int
    values: Annotated[Array, "f4", 2 * MAX_TAPS]


class ForecastKernels(Record):
    taps: int
    center_hz: float
    slowness: float  # the look-aheads are this many times further apart
    kernels: Annotated[
        Array, "f4", (LOOK_AHEADS, 2, MAX_TAPS)
    ]  # real and imaginary parts, oldest tap first


@kernel
def remember(history: History, value: float) -> None:
    history.values[history.head] = history.values[history.head + MAX_TAPS] = value
    history.head = (history.head + 1) % MAX_TAPS


@summing_kernel
def apply_kernel(history: History, parts: Array, taps: int) -> complex:
    """Apply a (2, MAX_TAPS) kernel to the newest `taps` values."""
    end = history.head + MAX_TAPS
    past, real_taps, imag_taps = history.values[end - taps : end], parts[0], parts[1]
    real = imag = np.float32(0)
    for tap in range(past.size):
        real += past[tap] * real_taps[tap]
        imag += past[tap] * imag_taps[tap]
    return complex(real, imag)


@kernel
def turn(frequency_hz: float, seconds: float) -> complex:
    """The rotation of a phasor at `frequency_hz` over `seconds`."""
    return cmath.rect(1.0, 2 * math.pi * frequency_hz * seconds)


@kernel
def _locate(ahead_s: float) -> tuple[int, float]:
    position = min(max(ahead_s / LOOK_AHEAD_STEP_S, 0.0), LOOK_AHEADS - 1.0)
    index = min(int(position), LOOK_AHEADS - 2)
    return index, position - index


@kernel
def look_up(table: Array, ahead_s: float) -> float:
    """Interpolate a table that has one value for each look-ahead."""
    index, fraction = _locate(ahead_s)
    return table[index] * (1 - fraction) + table[index + 1] * fraction


@kernel
def forecast_at(forecast: ForecastKernels, history: History, ahead_s: float) -> complex:
    """The analytic signal `ahead_s` after the newest value."""
    index, fraction = _locate(ahead_s / forecast.slowness)
    step_s = LOOK_AHEAD_STEP_S * forecast.slowness
    before = apply_kernel(history, forecast.kernels[index], forecast.taps)
    after = apply_kernel(history, forecast.kernels[index + 1], forecast.taps)
    # With the carrier taken out, the signal changes little from one look-ahead to the next.
    slow = before * (1 - fraction) + after * fraction * turn(forecast.center_hz, -step_s)
    return slow * turn(forecast.center_hz, ahead_s - index * step_s)


@kernel
def forecast_block(
    forecast: ForecastKernels, history: History, signal: Array, ahead_s: float, out: Array
) -> None:
    for index in range(signal.size):
        remember(history, signal[index])
        out[index] = forecast_at(forecast, history, ahead_s)
