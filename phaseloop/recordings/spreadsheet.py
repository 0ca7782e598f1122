"""CSV files: a column for each channel, and perhaps one for time."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import ArrayRecording, Gap, gaps_in, needed_rate
from phaseloop.recordings.units import microvolts_in
from phaseloop.system.headings import name_and_unit, seconds_in
from phaseloop.system.table_reading import Table

SUFFIXES = (".csv", ".tsv", ".txt")
_COUNTER = re.compile(
    r"(?i)|unnamed.*|[#nix]|(.*[ _])?(index|idx|counter|count)|row|no\.?|nr\.?"
    r"|(sample|frame|packet|package)s?([ _]?(number|num|no|nr|id|index|#))?"
)
_FEWEST_TO_JUDGE, _SLOWEST_HZ = 20, 20


def _rate_from(times_s: Array, path: Path) -> float:
    """Times may be rounded to less than a sample, so the rate comes from their whole span."""
    steps_s = np.diff(times_s)
    usual_s = np.median(steps_s) if steps_s.size else 0
    if not usual_s > 0:
        raise UserError(
            f"The times in {path.name} do not rise from row to row. Save them with more decimals, "
            "or give the sample rate with --rate."
        )
    regular_s = steps_s[(steps_s >= 0) & (steps_s < 2.5 * usual_s)]
    rate_hz = 1 / regular_s.mean()
    if rate_hz < _SLOWEST_HZ:
        raise UserError(
            f"As seconds, the times in {path.name} give {rate_hz:g} Hz. Head their column with "
            'its unit, like "time (ms)", or give the sample rate with --rate.'
        )
    doubt = np.ptp(regular_s) / regular_s.sum() + 1e-9
    return float(round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) <= doubt else rate_hz)


def _counts_rows(values: Array, heading: str | None) -> bool:
    """Whatever its heading, if it only counts. Under a counter's heading it may skip or wrap."""
    steps = np.diff(values)
    if heading is not None and _COUNTER.fullmatch(heading):
        return bool(steps.size and np.mean(steps == max(np.median(steps), 1)) > 0.5)
    return steps.size >= _FEWEST_TO_JUDGE and bool(np.mean(steps == 1) > 0.99)


def _keeps_time(values: Array) -> bool:
    steps = np.diff(values)
    return steps.size >= _FEWEST_TO_JUDGE and bool((steps >= 0).all() and np.mean(steps > 0) > 0.9)


class SpreadsheetRecording(ArrayRecording):
    """Empty cells are NaN. A unit in a heading, as in "C3 (mV)" or "time_ms", is heeded."""

    def __init__(self, path: Path, rate_hz: float | None) -> None:
        table, self.flaws = Table(path), list[str]()
        times_s, names, units, rows = None, list[str](), list[str](), list[Array]()
        for column, heading in enumerate(table.headings or [None] * table.width):
            name, unit = name_and_unit(heading or "")
            timed = seconds_in(heading or "")
            if not table.holds_numbers(column) and not (timed and table.holds_numbers(column, 0.1)):
                continue
            values = table.numbers(column)
            if timed:
                times_s = values * timed if times_s is None else times_s
            elif table.width > 1 and _counts_rows(values, heading):
                jumps = np.flatnonzero(np.diff(values) > np.median(np.diff(values)))
                self.gaps = [
                    Gap(int(at) + 1, round(values[at + 1] - values[at]) - 1) for at in jumps
                ]
            elif table.width > 1 and not rows and times_s is None and _keeps_time(values):
                times_s = values
                self.flaws.append(f"Column {column + 1} only rises, so it is taken as seconds.")
            else:
                names.append(name or f"CH{len(names) + 1}")
                units.append(unit)
                rows.append(values * microvolts_in(unit))
        if not rows:
            raise UserError(f"{path} has no column of samples. Give it one for each channel.")
        if times_s is not None and not np.isfinite(times_s).all():
            if rate_hz is None:
                raise UserError(
                    f"Some times in {path.name} are missing. Fill them in, or add --rate."
                )
            self.flaws.append("Some times are missing, so the time column is not used.")
            times_s = None
        if times_s is not None and rate_hz is None:
            rate_hz = _rate_from(times_s, path)
        super().__init__(path, np.array(rows, np.float32), needed_rate(path, rate_hz), names)
        if times_s is not None:
            self._check_clock(times_s)
        self.guess_volts([not unit for unit in units])

    def _check_clock(self, times_s: Array) -> None:
        steps_s = np.diff(times_s)
        if not (steps_s > 0).any():
            return
        rounding_s = 0.0 if (steps_s > 0).all() else steps_s[steps_s > 0].min()
        gaps = gaps_in(times_s, self.rate_hz, rounding_s + 0.99 / self.rate_hz)
        if len(gaps) < 0.1 * self.samples and steps_s.mean() * self.rate_hz > 0.5:
            self.gaps = gaps
        else:
            self.flaws = [
                *self.flaws,
                f"The time column, in seconds, does not fit {self.rate_hz:g} Hz.",
            ]
