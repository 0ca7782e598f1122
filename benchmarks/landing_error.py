"""Where the pulses land in replay, by output mode and block size."""

from __future__ import annotations

import numpy as np

from benchmarks.common import Case, print_table, rest_eeg, standard_cases
from oscilltrack import Band
from phaseloop.replay import replay
from tests.support.engines import landings
from tests.support.signals import TARGETS, score

WAYS = (("block_edge", 23.2), ("block_edge", 5.8), ("timed", 23.2))


def _scored(cases: list[Case], mode: str, block_ms: float) -> str:
    scores = []
    for case in cases:
        for target in TARGETS:
            settings = case.settings({"output.mode": mode, "stimulation.target_phase_deg": target})
            engine = replay(case.recording, settings, block_ms)
            scores.append(score(landings(engine), case.truth, case.rate_hz, target))
    return "{:.1f}° at {:.1f}/s".format(*np.mean(scores, 0))


if __name__ == "__main__":
    groups = {title: [case] for title, case in standard_cases().items()}
    groups["EEG beta, seven people"] = rest_eeg(Band(20, 5))
    print_table(
        ["Recording", *(f"`{mode}`, {ms:.0f} ms blocks" for mode, ms in WAYS)],
        (
            [f"{title}, {cases[0].band}", *(_scored(cases, *way) for way in WAYS)]
            for title, cases in groups.items()
        ),
    )
