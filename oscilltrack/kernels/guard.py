"""The limits that every pulse must pass."""

from __future__ import annotations

from enum import IntEnum
from typing import Annotated

from oscilltrack.kernels.compiled import Array, kernel
from oscilltrack.kernels.records import Record

MAX_RATE_HZ = 500
MAX_TRAIN_PULSES = 500
MAX_PAUSE_AFTER = 1000
_REMEMBERED = 4096  # a second of pulses, and trains that may yet be taken back


class Verdict(IntEnum):
    """The guard's answer. Its numbers share one range with those of `Fault`."""

    PASSED = 0
    DISARMED = 5
    MAX_PULSES = 6
    MIN_INTERVAL = 7
    MAX_RATE = 8
    TRAIN_RUNNING = 29
    TRAIN_TOO_FAST = 30
    PAUSED = 31


class DeviceTrain(Record):
    """What a device makes of a trigger: `repeats` more pulses, and no other for `busy_s`."""

    repeats: int
    period_s: float
    busy_s: float


class Limits(Record):
    min_interval_s: float
    max_rate_hz: float
    max_pulses: int
    pause_after: int
    pause_s: float
    train: DeviceTrain


class Guard(Record):
    armed: bool
    count: int
    times_s: Annotated[Array, "f8", _REMEMBERED]


@kernel
def standing_verdict(guard: Guard, limits: Limits) -> int:
    """Why no pulse at all can pass at present, if so."""
    if not guard.armed:
        return Verdict.DISARMED.value
    if guard.count + limits.train.repeats >= limits.max_pulses:
        return Verdict.MAX_PULSES.value
    return Verdict.PASSED.value


@kernel
def _rate_window(limits: Limits) -> tuple[int, float]:
    """At most so many pulses in so many seconds, which is about one."""
    run = min(max(int(limits.max_rate_hz), 1), MAX_RATE_HZ)
    return run, max(run / limits.max_rate_hz, 1.0)


@kernel
def train_fits(limits: Limits) -> bool:
    """Whether one train by itself keeps to the limits."""
    train, (run, window_s) = limits.train, _rate_window(limits)
    spaced = train.period_s >= limits.min_interval_s and train.repeats < MAX_TRAIN_PULSES
    return not train.repeats or (
        spaced and (train.repeats < run or run * train.period_s >= window_s)
    )


@kernel
def _is_pausing(guard: Guard, limits: Limits, time_s: float) -> bool:
    """Whether `pause_after` pulses have come with no pause among them, or since."""
    for back in range(1, min(limits.pause_after, guard.count) + 1):
        earlier_s = guard.times_s[(guard.count - back) % _REMEMBERED]
        if time_s - earlier_s >= limits.pause_s:
            return False
        time_s = earlier_s
    return 0 < limits.pause_after <= guard.count


@kernel
def admit(guard: Guard, limits: Limits, time_s: float) -> int:
    """Judge a trigger at `time_s`, and count its pulses if it passes. NaN fails closed."""
    verdict, train = standing_verdict(guard, limits), limits.train
    if verdict != Verdict.PASSED.value:
        return verdict
    if not train_fits(limits):
        return Verdict.TRAIN_TOO_FAST.value
    last_s = guard.times_s[(guard.count - 1) % _REMEMBERED] if guard.count else -1e30
    if train.busy_s and time_s - last_s < train.busy_s - train.repeats * train.period_s:
        return Verdict.TRAIN_RUNNING.value
    if not limits.min_interval_s <= time_s - last_s < 1e31:
        return Verdict.MIN_INTERVAL.value
    if _is_pausing(guard, limits, time_s):
        return Verdict.PAUSED.value
    run, window_s = _rate_window(limits)
    for index in range(max(run - guard.count, 0), min(1 + train.repeats, run)):
        run_start_s = guard.times_s[(guard.count + index - run) % _REMEMBERED]
        if not time_s + index * train.period_s - run_start_s >= window_s:
            return Verdict.MAX_RATE.value
    for index in range(1 + train.repeats):
        guard.times_s[guard.count % _REMEMBERED] = time_s + index * train.period_s
        guard.count += 1
    return Verdict.PASSED.value
