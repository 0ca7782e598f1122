"""CSV files: a column for each channel, and perhaps one for time."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import ArrayRecording, gaps_in, microvolts_in, needed_rate
from phaseloop.system.table_reading import Table

SUFFIXES = (".csv", ".tsv", ".txt")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_TIME = re.compile(r"(?i)t|times?|time[ _]?stamps?|seconds|zeit|temps|tiempo")
_COUNTER = re.compile(r"(?i)|index|sample([ _]?(number|index))?|samples|n")
_WITH_UNIT = re.compile(r"(?i)(.+?)\s*(?:[(\[/]\s*|[_ ])(s|sec|seconds|[mµμu][sv]|v)\s*[)\]]?")


def _name_and_unit(heading: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(heading)
    return (found[1], found[2].lower().replace("μ", "µ")) if found else (heading, "")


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
    doubt = np.ptp(regular_s) / regular_s.sum() + 1e-9
    return float(round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) <= doubt else rate_hz)


class SpreadsheetRecording(ArrayRecording):
    """Empty cells are NaN. A unit in a heading, as in "C3 (mV)" or "time_ms", is heeded."""

    def __init__(self, path: Path, rate_hz: float | None) -> None:
        table = Table(path)
        times_s, names, rows = None, list[str](), []
        for column, heading in enumerate(table.headings or [None] * table.width):
            name, unit = _name_and_unit(heading or "")
            if heading is not None and _TIME.fullmatch(name) and unit in _SECONDS:
                times_s = table.numbers(column) * _SECONDS[unit]
            elif table.holds_numbers(column):
                values = table.numbers(column)
                counts = heading is not None and _COUNTER.fullmatch(heading)
                if not (counts and (np.diff(values) == 1).all()):
                    names.append(name or f"CH{len(names) + 1}")
                    rows.append(values * microvolts_in(unit))
        if not rows:
            raise UserError(f"{path} has no column of samples. Give it one for each channel.")
        if times_s is not None and not np.isfinite(times_s).all():
            if rate_hz is None:
                raise UserError(
                    f"Some times in {path.name} are missing. Fill them in, or add --rate."
                )
            self.flaws, times_s = ["Some times are missing, so the time column is not used."], None
        if times_s is not None and rate_hz is None:
            rate_hz = _rate_from(times_s, path)
        super().__init__(path, np.array(rows, np.float32), needed_rate(path, rate_hz), names)
        if times_s is not None:
            self._check_clock(times_s)

    def _check_clock(self, times_s: Array) -> None:
        steps_s = np.diff(times_s)
        if not (steps_s > 0).any():
            return
        rounding_s = 0.0 if (steps_s > 0).all() else steps_s[steps_s > 0].min()
        gaps = gaps_in(times_s, self.rate_hz, rounding_s + 0.99 / self.rate_hz)
        if len(gaps) < 0.1 * self.samples and steps_s.mean() * self.rate_hz > 0.5:
            self.gaps = gaps
        else:
            self.flaws = [f"The time column, in seconds, does not fit {self.rate_hz:g} Hz."]
