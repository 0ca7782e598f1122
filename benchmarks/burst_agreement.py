"""The causal burst detectors beside neurodsp's offline one."""

from __future__ import annotations

import numpy as np
from neurodsp.burst import detect_bursts_dual_threshold
from neurodsp.timefrequency import amp_by_time

from benchmarks.common import Case, print_table, rest_eeg, standard_cases
from burstdetect import envelope_lag_s, f1_score
from oscilltrack import Band
from phaseloop.replay import replay


def _neurodsp(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """With both thresholds at the baseline's 75th percentile, and no least duration."""
    level = amp_by_time(case.signal, case.rate_hz, case.band.edges_hz, remove_edges=False)
    threshold = np.percentile(level[case.fitted], 75) / np.median(level)
    options = {"f_range": case.band.edges_hz, "min_n_cycles": None, "min_burst_duration": 0}
    return level, detect_bursts_dual_threshold(
        case.signal, case.rate_hz, [threshold] * 2, **options
    )


def _measures(case: Case, method: str) -> list[float]:
    true_level, (level, bursting) = np.abs(case.truth), _neurodsp(case)
    true, theirs = true_level > np.percentile(true_level[case.fitted], 75), bursting
    if method:
        frames = replay(case.recording, case.settings({"burst.method": method})).frames
        level, bursting = np.nan_to_num(frames["level"]), frames["bursting"] != 0
    own = case.unseen
    lag_s = envelope_lag_s(level[own], true_level[own], case.rate_hz)
    return [f1_score(bursting[own], true[own]), f1_score(bursting[own], theirs[own]), 1000 * lag_s]


if __name__ == "__main__":
    groups = {"Motor cortex": [standard_cases()["Motor cortex"]], "EEG": rest_eeg(Band(20, 5))}
    rows = []
    for title, cases in groups.items():
        for method in ("envelope", "zero_crossing", "window_power", ""):
            f1, with_theirs, lag_ms = np.mean([_measures(case, method) for case in cases], 0)
            name = f"`{method}`" if method else "neurodsp, offline"
            rows.append([title, name, f"{f1:.2f}", f"{with_theirs:.2f}", f"{lag_ms:.0f} ms"])
    print_table(["Recording", "Detector", "F1", "F1 against neurodsp", "Lag"], rows)
