"""How old the newest sample is, judged from when blocks arrive.

A block's lag is its arrival time less the time its samples span. The smallest recent lag
belongs to a block that came without waiting; what another block has on top is its age.
The two clocks drift apart, so that floor is a sloping line.
"""

from __future__ import annotations

from oscilltrack.kernels.compiled import Array, Record, kernel, record

_BUCKET_S = 0.5
_BUCKETS = 40
_FLOOR_BUCKETS = 4
_SLOPE_SPAN = 6
_MAX_DRIFT = 0.05

CLOCK = record(
    buckets="i8",
    bucket_start_s="f8",
    best_time_s=("f8", _BUCKETS),
    best_lag_s=("f8", _BUCKETS),
    slopes=("f8", _BUCKETS),
    drift="f8",
)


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
def _estimate_drift(clock: Record) -> None:
    """The median slope between best blocks, which a stall does not move."""
    known = min(clock.buckets, _BUCKETS)
    span = min(_SLOPE_SPAN, known // 3)
    if span == 0:
        return
    for pair in range(known - span):
        late = (clock.buckets - 1 - pair) % _BUCKETS
        early = (late - span) % _BUCKETS
        rise_s = clock.best_lag_s[late] - clock.best_lag_s[early]
        clock.slopes[pair] = rise_s / max(clock.best_time_s[late] - clock.best_time_s[early], 1e-3)
    clock.drift = min(max(_median(clock.slopes[: known - span]), -_MAX_DRIFT), _MAX_DRIFT)


@kernel
def _excess_s(clock: Record, slot: int, now_s: float, lag_s: float) -> float:
    return lag_s - clock.best_lag_s[slot] - clock.drift * (now_s - clock.best_time_s[slot])


@kernel
def observe(clock: Record, now_s: float, sample_time_s: float) -> float:
    """Note a block's arrival and return its age; negative if it came unexpectedly soon."""
    lag_s = now_s - sample_time_s
    age_s = 0.0
    for back in range(min(clock.buckets, _FLOOR_BUCKETS)):
        excess_s = _excess_s(clock, (clock.buckets - 1 - back) % _BUCKETS, now_s, lag_s)
        age_s = max(age_s, excess_s) if back else excess_s
    fresh_bucket = clock.buckets == 0 or now_s - clock.bucket_start_s >= _BUCKET_S
    if fresh_bucket:
        _estimate_drift(clock)
        clock.buckets += 1
        clock.bucket_start_s = now_s
    slot = (clock.buckets - 1) % _BUCKETS
    if fresh_bucket or _excess_s(clock, slot, now_s, lag_s) < 0:
        clock.best_time_s[slot] = now_s
        clock.best_lag_s[slot] = lag_s
    return age_s
