"""The rate and the gaps that a table's column of times, or its counter, shows."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Gap

_FEWEST_TO_JUDGE, _SLOWEST_HZ = 20, 20
_LONGEST_PACKET_S, _ROWS_TO_CATCH_UP = 0.25, 51


class Clock(NamedTuple):
    rate_hz: float
    gaps: list[Gap]
    notes: list[str]


def keeps_time(values: Array) -> bool:
    steps = np.diff(values)
    return steps.size >= _FEWEST_TO_JUDGE and bool((steps >= 0).all() and np.mean(steps > 0) > 0.9)


def counts_rows(values: Array, headed_so: bool = False) -> bool:
    """It may wrap. Under a counter's heading it may also skip often, or count in larger steps."""
    steps = np.diff(values := values[np.isfinite(values)])
    if headed_so:
        return bool(steps.size and np.mean(steps == max(np.median(steps), 1)) > 0.5)
    if steps.size < _FEWEST_TO_JUDGE or np.mean(steps == 1) < 0.7:
        return False
    return bool(np.mean((steps == 1) | (steps == -np.ptp(values))) > 0.99)


def counter_gaps(values: Array) -> list[Gap]:
    rows = np.flatnonzero(np.isfinite(values))
    steps = np.diff(values[rows])
    step = max(np.median(steps), 1)
    # Hardware wraps at a power of two, or within a byte. Any other fall is a restart.
    span = round(np.ptp(values[rows]) + step)
    if span & (span - 1) == 0 or (span < 256 and (steps < 0).sum() > 1):
        steps %= span
    missing = np.round(steps / step) - np.diff(rows)
    return [Gap(int(rows[at + 1]), int(missing[at])) for at in np.flatnonzero(missing)]


def _stamped_rows(times_s: Array) -> Array:
    """All, or the first of each packet where rows were stamped as they arrived."""
    steps_s = np.diff(times_s)
    usual_s = np.median(steps_s)
    firsts = np.flatnonzero(steps_s > max(5 * usual_s, 0)) + 1
    if usual_s <= 0:
        return firsts
    if firsts.size > 2:
        packet_s, rows = np.median(np.diff(times_s[firsts])), np.median(np.diff(firsts))
        if 2 * rows * usual_s < packet_s <= _LONGEST_PACKET_S:
            return firsts
    return np.arange(times_s.size)


def _last_decimal_s(steps_s: Array) -> float:
    moves_s = np.abs(steps_s[steps_s != 0])
    for unit_s in 10.0 ** -np.arange(7):
        units = moves_s / unit_s
        if (np.abs(units - np.maximum(units.round(), 1)) < 0.01).all():
            return float(unit_s)
    return 0.0


def _evenly_spread(marked: Array) -> bool:
    apart = np.diff(np.flatnonzero(marked))
    return apart.size > 1 and bool(np.ptp(np.quantile(apart, [0.05, 0.95])) <= 2)


def _rounding(steps_s: Array, rate_hz: float | None) -> tuple[float, list[str]]:
    """By how much rounding may change a step, and what that assumes."""
    unit_s = _last_decimal_s(steps_s)
    if not unit_s or np.median(units := np.round(steps_s / unit_s)) != 1:
        return unit_s, []
    # A step of two units is a lost row or a slower rate. Only the rate spreads them evenly.
    if _evenly_spread(units == 0):
        return unit_s, []
    if not _evenly_spread(units == 2):
        return 0.0, []
    if rate_hz:
        return unit_s * (abs(rate_hz * unit_s - 1) > 1e-3), []
    if np.mean(units == 2) < 0.03:
        return 0.0, []
    return unit_s, [
        f"The times are taken as rounded. If rows were lost instead, add --rate {1 / unit_s:g}."
    ]


def _jumps(excess_s: Array, least_s: float) -> Array:
    """Only a shift that lasts: after a stamp that is merely late, the next ones catch up."""
    behind_s, half = np.r_[0, np.cumsum(excess_s)], _ROWS_TO_CATCH_UP // 2
    after_s, before_s = (
        np.diff(scipy.ndimage.minimum_filter1d(behind_s, 2 * half + 1, mode="nearest", origin=at))
        for at in (-half, half)
    )
    return (np.minimum(after_s, excess_s) > least_s) | (np.maximum(before_s, excess_s) < -least_s)


def _measured(times_s: Array, rate_hz: float | None) -> tuple[Clock, float] | None:
    """With the share by which its rate is in doubt. None if the times do not rise."""
    if times_s.size < 2 or (stamped := _stamped_rows(times_s)).size < 2:
        return None
    spans_s, rows = np.diff(times_s[stamped]), np.diff(stamped)
    if not (step_s := np.quantile(spans_s / rows, 0.5, method="lower")) > 0:
        return None
    rounding_s, notes = _rounding(np.diff(times_s), rate_hz)
    excess_s = spans_s - rows * step_s
    for refined in (False, True):
        jitter_s = 5 * np.quantile(np.maximum(np.abs(excess_s) - rounding_s, 0), 0.6)
        least_s = 1.01 * max(step_s / 2, rounding_s + jitter_s)
        jumps = _jumps(excess_s, least_s) if refined else np.abs(excess_s) > least_s
        if not (recorded_s := spans_s[~jumps].sum()) > 0:
            return None
        step_s = recorded_s / rows[~jumps].sum()
        excess_s = spans_s - rows * step_s
    gaps = [Gap(int(stamped[at + 1]), round(excess_s[at] / step_s)) for at in np.flatnonzero(jumps)]
    stray_s = np.ptp(np.r_[0, np.cumsum(excess_s[~jumps])])
    if stray_s > 1.5 * rounding_s + 0.9 * step_s or (rows.max() > 1 and not rate_hz):
        notes.append(
            "The times are uneven, or stamped in packets. The samples are taken as evenly spaced, "
            "and a short gap may be missed."
        )
    doubt = 1.5 * stray_s * np.sqrt(len(gaps) + 1) / recorded_s + 1e-9
    whole_hz = round(1 / step_s)
    found_hz = whole_hz if abs(whole_hz * step_s - 1) <= doubt else 1 / step_s
    return Clock(float(found_hz), gaps, notes), min(doubt, 0.02)


def clock_of(times_s: Array, rate_hz: float | None, path: Path) -> Clock:
    """A rate that is given holds, and the times are checked against it."""
    finite = np.isfinite(times_s).all()
    if not (finite and (measured := _measured(times_s, rate_hz))):
        if rate_hz:
            fault = "The times do not rise" if finite else "Some times are missing"
            return Clock(rate_hz, [], [f"{fault}, so the time column is not used."])
        raise UserError(
            f"The times in {path.name} do not rise from row to row. Save them with more decimals, "
            "or give the sample rate with --rate."
            if finite
            else f"Some times in {path.name} are missing. Fill them in, or add --rate."
        )
    clock, doubt = measured
    if rate_hz is None:
        if clock.rate_hz < _SLOWEST_HZ:
            raise UserError(
                f"As seconds, the times in {path.name} give {clock.rate_hz:g} Hz. Head their "
                'column with its unit, like "time (ms)", or give the sample rate with --rate.'
            )
        return clock
    # Times without a unit may be in ms, µs or ns.
    if np.abs(clock.rate_hz * 1000.0 ** np.arange(4) / rate_hz - 1).min() > doubt + 1e-3:
        clock.notes.append(
            f"The time column does not fit {rate_hz:g} Hz: as seconds, it gives "
            f"{clock.rate_hz:g} Hz. Check the rate."
        )
    return clock._replace(rate_hz=rate_hz)
