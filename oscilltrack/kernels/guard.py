"""The limits that every pulse must pass."""

from __future__ import annotations

from enum import IntEnum

from oscilltrack.kernels.compiled import Record, kernel, record

MAX_RATE_HZ = 500
_REMEMBERED = 1024


class Verdict(IntEnum):
    """The guard's answer. Its numbers continue those of `Fault`."""

    PASSED = 0
    DISARMED = 5
    MAX_PULSES = 6
    MIN_INTERVAL = 7
    MAX_RATE = 8


LIMITS = record(min_interval_s="f8", max_rate_hz="f8", max_pulses="i8")
GUARD = record(armed="?", count="i8", times_s=("f8", _REMEMBERED))


@kernel
def standing_verdict(guard: Record, limits: Record) -> int:
    """Why no pulse at all can pass at present, if so."""
    if not guard.armed:
        return Verdict.DISARMED.value
    if guard.count >= limits.max_pulses:
        return Verdict.MAX_PULSES.value
    return Verdict.PASSED.value


@kernel
def admit(guard: Record, limits: Record, time_s: float) -> int:
    """Judge a pulse at `time_s`, and count it if it passes. Comparisons fail closed on NaN."""
    verdict = standing_verdict(guard, limits)
    if verdict != Verdict.PASSED.value:
        return verdict
    last_s = guard.times_s[(guard.count - 1) % _REMEMBERED] if guard.count else -1e30
    if not limits.min_interval_s <= time_s - last_s < 1e31:
        return Verdict.MIN_INTERVAL.value
    # At most `run` pulses in any `run / max_rate_hz` seconds, which is about one second.
    run = min(max(int(limits.max_rate_hz), 1), MAX_RATE_HZ)
    if guard.count >= run:
        run_start_s = guard.times_s[(guard.count - run) % _REMEMBERED]
        if not time_s - run_start_s >= max(run / limits.max_rate_hz, 1.0):
            return Verdict.MAX_RATE.value
    guard.times_s[guard.count % _REMEMBERED] = time_s
    guard.count += 1
    return Verdict.PASSED.value
