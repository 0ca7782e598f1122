"""How old the newest sample is, judged from when blocks arrive.

A block's lag is its arrival time less the time its samples span. The lowest lag, the floor,
belongs to a block that came without waiting; what another block has on top is its age. The floor
may rise only as fast as two crystals drift apart. Lags that leave it for good mean lost samples,
a backlog or a slow source. Arrival times cannot tell these apart, so the clock is then `behind`.
"""

from __future__ import annotations

import math
from typing import Annotated

from oscilltrack.kernels.compiled import Array, kernel
from oscilltrack.kernels.records import Record

_BUCKET_S, _BUCKETS, _SLOPE_SPAN = 0.5, 40, 6
_CRYSTALS, _LEAK, _ROUGH_SLOPE = 300e-6, 100e-6, 1e-3
_BUCKETS_TO_JUDGE, _BUCKETS_TO_BE_SURE = 9, 13
_NEAR_S = 0.003
_AWAY_S, _AWAY_BLOCKS = 0.2, 5
_FILE_PATIENCE_S = 1.0
_WAIT_UP, _WAIT_DOWN = 0.25, 0.08


class _Absence(Record):
    """The blocks since the last one that was near the floor."""

    since_s: float
    blocks: int
    total_s: float
    least_s: float
    most_s: float


class Clock(Record):
    behind: bool
    blocks: int
    first_sample_s: float
    now_s: float
    floor_s: float
    usual_wait_s: float  # how far from the floor blocks get and still return
    absence: _Absence
    least_lost_s: float
    most_lost_s: float
    block_size: int  # of every block so far; 0 if they differ, or the source keeps real time
    buckets: int
    bucket_start_s: float
    best_time_s: Annotated[Array, "f8", _BUCKETS]
    best_lag_s: Annotated[Array, "f8", _BUCKETS]
    slopes: Annotated[Array, "f8", _BUCKETS]
    slope: float


@kernel
def _median(values: Array) -> float:
    """Sorts `values` in place."""
    for done in range(1, values.size):
        place = done
        while place and values[place - 1] > values[place]:
            values[place - 1], values[place] = values[place], values[place - 1]
            place -= 1
    return (values[(values.size - 1) // 2] + values[values.size // 2]) / 2


@kernel
def _follow_slope(clock: Clock, now_s: float, lag_s: float) -> None:
    """The median slope between each half second's best blocks, which a step does not move."""
    slot = (clock.buckets - 1) % _BUCKETS
    if clock.buckets and now_s - clock.bucket_start_s < _BUCKET_S:
        if lag_s < clock.best_lag_s[slot]:
            clock.best_time_s[slot], clock.best_lag_s[slot] = now_s, lag_s
        return
    known = min(clock.buckets, _BUCKETS)
    span = max(known // _SLOPE_SPAN, 1)
    for pair in range(known - span):
        late = (clock.buckets - 1 - pair) % _BUCKETS
        early = (late - span) % _BUCKETS
        rise_s = clock.best_lag_s[late] - clock.best_lag_s[early]
        clock.slopes[pair] = rise_s / max(clock.best_time_s[late] - clock.best_time_s[early], 1e-3)
    if known >= _BUCKETS_TO_JUDGE or (clock.block_size and known > 1):
        clock.slope = _median(clock.slopes[: known - span])
    if known >= _BUCKETS_TO_JUDGE and clock.slope <= _CRYSTALS:
        clock.block_size = 0
    slot = clock.buckets % _BUCKETS
    clock.best_time_s[slot], clock.best_lag_s[slot] = now_s, lag_s
    clock.buckets, clock.bucket_start_s = clock.buckets + 1, now_s


@kernel
def _plays_a_file(clock: Clock) -> bool:
    """A File Reader rounds each block down to whole samples, so it is slow from the start."""
    return clock.block_size > 0 and _CRYSTALS < clock.slope <= 1 / clock.block_size + _CRYSTALS


@kernel
def _floor_slope(clock: Clock) -> float:
    if _plays_a_file(clock) or (clock.block_size and clock.buckets <= _BUCKETS_TO_JUDGE):
        most = 1 / clock.block_size + _CRYSTALS
        return min(2 * max(clock.slope, 0.0) + _ROUGH_SLOPE, most) if clock.buckets > 2 else most
    drift = min(max(clock.slope, -_CRYSTALS), _CRYSTALS)
    return drift if clock.behind else max(drift, 0.0) + _LEAK


@kernel
def _come_back(clock: Clock, now_s: float, block_s: float) -> None:
    away = clock.absence
    longer_s = min(away.most_s, block_s + _NEAR_S) - clock.usual_wait_s
    clock.usual_wait_s += longer_s * (_WAIT_UP if longer_s > 0 else _WAIT_DOWN)
    away.since_s, away.blocks, away.total_s, away.least_s, away.most_s = now_s, 0, 0, math.inf, 0
    clock.behind, clock.least_lost_s, clock.most_lost_s = False, 0, 0


@kernel
def _stay_away(clock: Clock, now_s: float, age_s: float, block_s: float) -> None:
    away = clock.absence
    away.blocks, away.total_s = away.blocks + 1, away.total_s + age_s
    away.least_s, away.most_s = min(away.least_s, age_s), max(away.most_s, age_s)
    if away.blocks < _AWAY_BLOCKS or now_s - away.since_s < _AWAY_S:
        return
    # Packets and blocks of nearly one length slide past each other, so a usual wait can last.
    clock.behind |= away.total_s / away.blocks > clock.usual_wait_s + _NEAR_S
    lost = clock.least_lost_s - _NEAR_S <= away.least_s <= clock.most_lost_s + _NEAR_S
    patient = now_s - away.since_s > _FILE_PATIENCE_S and clock.buckets > _BUCKETS_TO_BE_SURE
    forgiven = patient and _plays_a_file(clock)
    if forgiven or (lost and clock.most_lost_s > 0):
        clock.floor_s += away.least_s
        away.most_s = 0
        _come_back(clock, now_s, block_s)


@kernel
def note_loss(clock: Clock, least_s: float, most_s: float) -> None:
    """Samples were lost since the last timely block. A rise of that size is then no backlog."""
    clock.least_lost_s, clock.most_lost_s = least_s, most_s


@kernel
def observe(clock: Clock, now_s: float, sample_time_s: float, size: int = 0) -> float:
    """Note the arrival of `size` samples, and return their age; negative if they came early."""
    lag_s = now_s - sample_time_s
    if clock.blocks == 0:
        clock.floor_s, clock.now_s, clock.first_sample_s = lag_s, now_s, sample_time_s
        clock.block_size = size
    if size != clock.block_size:
        clock.block_size = 0
    _follow_slope(clock, now_s, lag_s)
    early_s = min(lag_s - clock.floor_s, 0.0)
    clock.floor_s += _floor_slope(clock) * (now_s - clock.now_s)
    block_s = (sample_time_s - clock.first_sample_s) / max(clock.blocks, 1)
    age_s = max(lag_s - clock.floor_s, early_s)
    clock.floor_s, clock.now_s, clock.blocks = min(clock.floor_s, lag_s), now_s, clock.blocks + 1
    if age_s <= _NEAR_S:
        _come_back(clock, now_s, block_s)
        # A new floor shows that the blocks before it had been waiting.
        clock.usual_wait_s = max(clock.usual_wait_s, min(-age_s, block_s))
    else:
        _stay_away(clock, now_s, age_s, block_s)
    return age_s
