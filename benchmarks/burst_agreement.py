"""The causal burst detectors beside neurodsp's offline one."""

from __future__ import annotations

import numpy as np
from neurodsp.burst import detect_bursts_dual_threshold
from neurodsp.timefrequency import amp_by_time

from benchmarks.common import Case, print_table, rest_eeg, standard_cases
from burstdetect import intervals, score_events
from oscilltrack import Band
from phaseloop.replay import replay

_LEAST_S = 0.1
_DETECTORS: dict[str, dict[str, object] | None] = {
    "`envelope`": {},
    "`envelope`, `hindsight_ms = 0`": {"burst.hindsight_ms": 0},
    "`zero_crossing`": {"burst.method": "zero_crossing"},
    "`window_power`": {"burst.method": "window_power"},
    "neurodsp, offline": None,
}


def _neurodsp(case: Case) -> np.ndarray:
    """With the true bursts' percentile for both thresholds, and their least duration."""
    level = amp_by_time(case.signal, case.rate_hz, case.band.edges_hz, remove_edges=False)
    threshold = np.percentile(level[case.fitted], 75) / np.median(level)
    options = {"f_range": case.band.edges_hz, "min_n_cycles": None, "min_burst_duration": _LEAST_S}
    return detect_bursts_dual_threshold(case.signal, case.rate_hz, [threshold] * 2, **options)


def _true_bursts_s(case: Case) -> np.ndarray:
    """The true envelope over the baseline's 75th percentile, for `_LEAST_S` or more."""
    level = np.abs(case.truth)
    spans_s = intervals((level > np.percentile(level[case.fitted], 75))[case.unseen]) / case.rate_hz
    return spans_s[np.diff(spans_s)[:, 0] >= _LEAST_S]


def _measures(case: Case, changes: dict[str, object] | None) -> list[float]:
    if changes is None:
        bursting = _neurodsp(case)
    else:
        bursting = replay(case.recording, case.settings(changes)).frames["bursting"] != 0
    found = score_events(intervals(bursting[case.unseen]) / case.rate_hz, _true_bursts_s(case))
    return [found.detections_a_burst, found.recall, found.f1, 1000 * found.lag_s]


if __name__ == "__main__":
    cases = standard_cases()
    groups = {name: [cases[name]] for name in ("Motor cortex", "EEG alpha")}
    rows = []
    for title, group in (groups | {"EEG beta, seven people": rest_eeg(Band(20, 5))}).items():
        for name, changes in _DETECTORS.items():
            each, recall, f1, lag_ms = np.mean([_measures(case, changes) for case in group], 0)
            rows.append(
                [title, name, f"{each:.1f}", f"{recall:.2f}", f"{f1:.2f}", f"{lag_ms:.0f} ms"]
            )
    print_table(["Recording", "Detector", "Detections a burst", "Recall", "F1", "Onset lag"], rows)
