"""Biquads, and features from peaks, troughs and zero crossings (Thomas and Womelsdorf)."""

from __future__ import annotations

import cmath
import math
from typing import Annotated

import numpy as np

from burstdetect.kernels import kernel, summing_kernel
from oscilltrack.kernels.compiled import Array, select
from oscilltrack.kernels.conditioning import LANES, Lanes
from oscilltrack.kernels.records import Record

MAX_PAIRS = 3
TABLE_SIZE = 64
LEAST_GAP_CYCLES = 0.25
"""Between two crossings, at the top of the band."""
_ZERO, _ONE = np.float32(0), np.float32(1)
# Keeps the filters' state out of the denormal numbers, which are slow, when the input is silent.
_TINY = np.float32(1e-25)


class BandFilter(Record):
    pairs: int  # of biquads, which run two at a time
    shared_pairs: int  # the first ones are the same in every band: the anti-alias filter
    sos: Annotated[Array, "f4", (MAX_PAIRS, 10)]  # b0, b1, b2, a1, a2, twice
    rate_hz: float
    low_hz: float
    high_hz: float
    lag_rad: Annotated[Array, "f8", TABLE_SIZE]  # at even steps from low_hz to high_hz


class Cells(Record):
    # The two delays of the first and of the second biquad of each pair.
    s1: Annotated[Array, "f4", (MAX_PAIRS, LANES)]
    s2: Annotated[Array, "f4", (MAX_PAIRS, LANES)]
    t1: Annotated[Array, "f4", (MAX_PAIRS, LANES)]
    t2: Annotated[Array, "f4", (MAX_PAIRS, LANES)]
    wave: Lanes
    previous: Lanes
    since_crossing: Lanes  # frames
    half_period: Lanes  # frames
    crest: Lanes
    last_crest: Lanes
    rotation: Annotated[Array, "c8", LANES]
    phasor: Annotated[Array, "c8", LANES]
    level: Lanes


@kernel
def load(cells: Cells, values: Array, used: int) -> None:
    for lane in range(used):
        cells.wave[lane] = values[lane]


@summing_kernel
def filter_lanes(design: BandFilter, cells: Cells, used: int, start: int, stop: int) -> None:
    """Pass `cells.wave` through the pairs of biquads from `start` to before `stop`."""
    for pair in range(start, stop):
        b0, b1, b2, a1, a2, c0, c1, c2, d1, d2 = design.sos[pair]
        s1, s2, t1, t2 = cells.s1[pair], cells.s2[pair], cells.t1[pair], cells.t2[pair]
        for lane in range(used):
            given = cells.wave[lane]
            middle = b0 * given + s1[lane]
            result = c0 * middle + t1[lane]
            s1[lane] = b1 * given - a1 * middle + s2[lane]
            s2[lane] = b2 * given - a2 * middle + _TINY
            t1[lane] = c1 * middle - d1 * result + t2[lane]
            t2[lane] = c2 * middle - d2 * result + _TINY
            cells.wave[lane] = result


@kernel
def extract_features(design: BandFilter, cells: Cells, used: int) -> None:
    """Update magnitude and period from `cells.wave`. A crossing just after another is noise."""
    least_gap = np.float32(LEAST_GAP_CYCLES * design.rate_hz / design.high_hz)
    for lane in range(used):
        wave, previous = cells.wave[lane], cells.previous[lane]
        crest, last_crest = cells.crest[lane], cells.last_crest[lane]
        elapsed, half_period = cells.since_crossing[lane] + _ONE, cells.half_period[lane]
        flipped = (wave > _ZERO) != (previous > _ZERO)
        crossed = flipped & (elapsed >= least_gap)
        past_zero = wave / (wave - previous)
        half_period = select(crossed, elapsed - past_zero, half_period)
        last_crest = select(crossed, crest, last_crest)
        crest = select(crossed | (abs(wave) > crest), abs(wave), crest)
        cells.since_crossing[lane] = select(crossed, past_zero, elapsed)
        cells.half_period[lane] = half_period
        cells.crest[lane] = crest
        cells.last_crest[lane] = last_crest
        cells.previous[lane] = select(flipped & (elapsed < least_gap), previous, wave)
        # A rising half-wave counts as soon as it passes the last one.
        cells.level[lane] = select(crest > last_crest, crest, last_crest)


@kernel
def frequency_in_band(design: BandFilter, cells: Cells, lane: int) -> float:
    return min(max(design.rate_hz / 2 / cells.half_period[lane], design.low_hz), design.high_hz)


@kernel
def phasor(design: BandFilter, cells: Cells, lane: int) -> complex:
    """The analytic signal: phase runs on from the last crossing, plus the filter's lag."""
    frequency_hz = frequency_in_band(design, cells, lane)
    step_rad = 2 * math.pi * frequency_hz / design.rate_hz
    # It waits just short of the next crossing until the wave really gets there.
    advance_rad = min(step_rad * cells.since_crossing[lane], math.pi - step_rad)
    crossing_rad = -math.pi / 2 if cells.previous[lane] > 0 else math.pi / 2
    position = (frequency_hz - design.low_hz) / (design.high_hz - design.low_hz)
    lag_rad = design.lag_rad[int(position * (TABLE_SIZE - 1) + 0.5)]
    return cmath.rect(cells.level[lane], crossing_rad + advance_rad + lag_rad)
