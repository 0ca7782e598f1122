"""From levels to bursts: thresholds for each cell, then logic across cells."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from burstdetect.kernels import kernel, summing_kernel
from burstdetect.kernels.bank import Cells
from oscilltrack.kernels.compiled import Array, select
from oscilltrack.kernels.conditioning import Lanes
from oscilltrack.kernels.records import Float32, Int32, Record, Records

_ZERO, _ONE = np.float32(0), np.float32(1)


class Logic(IntEnum):
    A = 0
    A_AND_B = 1
    A_AND_NOT_B = 2
    K_OF_N = 3
    STRONGEST_BAND = 4


class DecisionRules(Record):
    off_ratio: Float32
    duration_frames: Float32
    gap_frames: Float32
    logic: int
    k: int


class Criteria(Record):
    threshold: Lanes
    in_a: Lanes
    in_b: Lanes  # membership is 0 or 1


class Marks(Record):
    above_run: Lanes
    below_run: Lanes
    active: Lanes


class Peak(Record):
    """The cell of A that stands highest over its threshold; `ratio` is 0 if none is above."""

    ratio: Float32
    level: Float32
    threshold: Float32
    half_period: Float32
    channel: Int32
    band: Int32


class Tally(Record):
    """What all cells say about one frame."""

    for_a: int
    for_b: int
    cut_short: int
    vetoed: bool
    peak: Peak


@summing_kernel
def mark(
    rules: DecisionRules,
    criteria: Criteria,
    marks: Marks,
    cells: Cells,
    faults: Array,
    used: int,
    tally: Tally,
) -> bool:
    """Update one band of one tile and add it to the tally. True if a cell tops its peak."""
    off_ratio, duration, gap = rules.off_ratio, rules.duration_frames, rules.gap_frames
    # "Not B" needs B known to be quiet, so there a bad channel counts as bursting.
    doubt = _ONE if rules.logic == Logic.A_AND_NOT_B.value else _ZERO
    worst_fault, best_ratio = -_ONE if tally.vetoed else _ZERO, tally.peak.ratio
    for_a = for_b = cut_short = topping = _ZERO
    for lane in range(used):
        level, threshold, in_a = cells.level[lane], criteria.threshold[lane], criteria.in_a[lane]
        above_run, was_active = marks.above_run[lane], marks.active[lane]
        good = (faults[lane] <= worst_fault) & (threshold >= _ZERO)
        begun = was_active + above_run > _ZERO
        above = good & (level > threshold * select(begun, off_ratio, _ONE))
        above_run = select(above, above_run + _ONE, _ZERO)
        below_run = select(above, _ZERO, marks.below_run[lane] + _ONE)
        lasting = select(good & (below_run <= gap), was_active, _ZERO)
        active = select(above_run > duration, _ONE, lasting)
        marks.above_run[lane], marks.below_run[lane] = above_run, below_run
        marks.active[lane] = active
        for_a += in_a * active
        for_b += criteria.in_b[lane] * select(good, active, doubt)
        cut_short += select(good, _ZERO, was_active)
        topping += select(above & (level > best_ratio * threshold), in_a, _ZERO)
    tally.for_a += int(for_a)
    tally.for_b += int(for_b)
    tally.cut_short += int(cut_short)
    return bool(topping)


@kernel
def _raise_peak(
    peak: Peak, criteria: Criteria, marks: Marks, cells: Cells, first: int, used: int, band: int
) -> None:
    for lane in range(used):
        level, threshold = cells.level[lane], criteria.threshold[lane]
        if level > peak.ratio * threshold and marks.above_run[lane] * criteria.in_a[lane]:
            peak.ratio, peak.level, peak.threshold = level / threshold, level, threshold
            peak.half_period, peak.channel, peak.band = cells.half_period[lane], first + lane, band


@kernel
def _channels_for_a(
    rules: DecisionRules,
    criteria: Records[Criteria],
    marks: Records[Marks],
    cells: Records[Cells],
    used: int,
) -> int:
    """How many channels of a tile burst in a band of A, and in their strongest if that is asked."""
    count = 0
    for lane in range(used):
        chosen, best = False, 0.0
        for band in range(criteria.size):
            in_a = marks[band].active[lane] * criteria[band].in_a[lane] != 0
            ratio = cells[band].level[lane] / criteria[band].threshold[lane]
            if rules.logic == Logic.K_OF_N.value:
                chosen |= in_a
            elif ratio > best:
                chosen, best = in_a, ratio
        count += chosen
    return count


@kernel
def vote(
    rules: DecisionRules,
    criteria: Records[Criteria],
    marks: Records[Marks],
    cells: Records[Cells],
    faults: Array,
    first: int,
    used: int,
    tally: Tally,
) -> None:
    """`mark` each band that has `criteria`, in the tile that starts with channel `first`."""
    before = tally.for_a
    for band in range(criteria.size):
        if mark(rules, criteria[band], marks[band], cells[band], faults, used, tally):
            _raise_peak(tally.peak, criteria[band], marks[band], cells[band], first, used, band)
    if tally.for_a > before and rules.logic >= Logic.K_OF_N.value:
        tally.for_a = before + _channels_for_a(rules, criteria, marks, cells, used)


@kernel
def open_tally(tally: Tally, vetoed: bool) -> None:
    tally.for_a = tally.for_b = tally.cut_short = 0
    tally.vetoed = vetoed
    tally.peak.ratio = 0


@kernel
def is_burst(rules: DecisionRules, tally: Tally) -> bool:
    if rules.logic == Logic.A_AND_B.value:
        return tally.for_a > 0 and tally.for_b > 0
    if rules.logic == Logic.A_AND_NOT_B.value:
        return tally.for_a > 0 and tally.for_b == 0
    return tally.for_a >= (rules.k if rules.logic == Logic.K_OF_N.value else 1)


@kernel
def mark_series(
    rules: DecisionRules,
    criteria: Criteria,
    marks: Marks,
    cells: Cells,
    tally: Tally,
    levels: Array,
    faults: Array,
    out: Array,
) -> None:
    """Whether one cell is in a burst at each of its levels."""
    for index in range(levels.size):
        cells.level[0] = levels[index]
        mark(rules, criteria, marks, cells, faults[index:], 1, tally)
        out[index] = marks.active[0]
