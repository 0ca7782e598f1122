"""Thresholds from the levels of a rest period, and bursts from levels and a threshold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from burstdetect.kernels import bank, decision
from burstdetect.kernels.decision import DecisionRules
from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.records import new

_OUTLIER_SD = 3


def _mean_and_sd(levels: Array) -> tuple[Array, Array]:
    good = np.isfinite(levels)
    count = np.where(good.any(-1, keepdims=True), good.sum(-1, keepdims=True), np.nan)
    mean = np.where(good, levels, 0).sum(-1, keepdims=True) / count
    return mean, np.sqrt((np.where(good, levels - mean, 0) ** 2).sum(-1, keepdims=True) / count)


def _percentile(levels: Array, percentile: float) -> Array:
    """`np.nanpercentile` along the last axis, which is too slow for thousands of rows."""
    ordered = np.sort(levels)
    position = np.maximum(np.isfinite(levels).sum(-1, keepdims=True) - 1, 0) * percentile / 100
    below = np.take_along_axis(ordered, np.floor(position).astype(int), -1)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), -1)
    return below + (above - below) * (position % 1)


@dataclass(frozen=True)
class Threshold:
    """How a threshold is set. `value` is the percentile, the multiple, the SDs or the level itself.

    >>> float(Threshold("percentile", 75).of([1, 2, 3, 4, 5, np.nan]))
    4.0
    """

    rule: Literal["percentile", "mean_multiple", "mean_sd", "absolute"] = "percentile"
    value: float = 75.0
    remove_outliers: bool = False
    """First drop the levels more than 3 SD from the mean, as He et al. 2019 do."""

    def of(self, rest_levels: ArrayLike) -> Array:
        """Along the last axis. NaN levels are left out; with no others, the result is NaN."""
        levels = np.asarray(rest_levels, np.float32)
        if self.rule == "absolute":
            return np.full(levels.shape[:-1], self.value)
        if not levels.shape[-1]:
            return np.full(levels.shape[:-1], np.nan)
        if self.remove_outliers:
            mean, sd = _mean_and_sd(levels)
            levels = np.where(np.abs(levels - mean) > _OUTLIER_SD * sd, np.nan, levels)
        if self.rule == "percentile":
            return _percentile(levels, self.value)[..., 0]
        mean, sd = _mean_and_sd(levels)
        return (mean * self.value if self.rule == "mean_multiple" else mean + self.value * sd)[
            ..., 0
        ]


@dataclass(frozen=True)
class BurstRules:
    """A burst begins `min_duration_s` after the level rose over the threshold, and ends
    `min_gap_s` after it fell below `off_ratio` times the threshold, if it stayed there."""

    off_ratio: float = 1.0
    min_duration_s: float = 0.0
    min_gap_s: float = 0.0

    def store(self, rules: DecisionRules, rate_hz: float) -> None:
        rules.off_ratio = self.off_ratio
        rules.duration_frames = round(self.min_duration_s * rate_hz)
        rules.gap_frames = round(self.min_gap_s * rate_hz)

    def apply(self, levels: ArrayLike, threshold: float, rate_hz: float) -> Array:
        """Whether the detector knew of a burst at each of one cell's levels. NaN ends a burst.

        >>> BurstRules(off_ratio=0.5).apply([0, 3, 1.5, 0.5], 2, 1000).tolist()
        [False, True, True, False]
        """
        series = np.ascontiguousarray(levels, np.float32).ravel()
        rules, criteria = new(decision.DecisionRules), new(decision.Criteria)
        self.store(rules, rate_hz)
        criteria.threshold[:], criteria.in_a[:] = threshold, 1
        faults, out = np.isnan(series).astype(np.float32), np.zeros(series.size, bool)
        decision.mark_series(
            rules,
            criteria,
            new(decision.Marks),
            new(bank.Cells),
            new(decision.Tally),
            series,
            faults,
            out,
        )
        return out
