"""Where the pulses land when each leaves a response, scored on the untouched recording."""

from __future__ import annotations

import numpy as np

from benchmarks.common import BASELINE_S, Case, print_table, standard_cases
from tests.support.signals import TARGETS, score
from tests.support.stimulators import PlayedBrain, closed_loop, evoked, spike, tail

LEARNING_S = 6
RESPONSES = [
    ("Motor cortex", "None", np.empty(0)),
    ("Motor cortex", "Spike", spike()),
    ("Motor cortex", "Recovery, 5 ms from 10 SD", tail(5, 10)),
    ("Motor cortex", "Recovery, 20 ms from 10 SD", tail(20, 10)),
    ("Motor cortex", "Evoked, 50 ms of 2 SD", evoked(50, 2)),
    ("Hippocampus", "None", np.empty(0)),
    ("Hippocampus", "Evoked, 100 ms of 2 SD", evoked(100, 2)),
    ("EEG alpha", "None", np.empty(0)),
    ("EEG alpha", "Evoked, 100 ms of 2 SD", evoked(100, 2)),
]


def _scored(case: Case, response: np.ndarray, subtract: bool) -> str:
    changes = {
        "phase.center_hz": case.band.center_hz,
        "phase.half_width_hz": case.band.half_width_hz,
        "output.subtract_response": subtract,
    }
    if not subtract:
        changes["stimulation.self_drive_factor"] = 0
    scores = []
    for target in TARGETS:
        brain = PlayedBrain(case.signal, case.rate_hz, response)
        closed_loop(brain, changes | {"stimulation.target_phase_deg": target}).run(brain.seconds)
        times_s = np.array(brain.landings_s)
        scores.append(score(times_s, case.truth, case.rate_hz, target, BASELINE_S + LEARNING_S))
    return "{:.1f}° at {:.1f}/s".format(*np.mean(scores, 0))


if __name__ == "__main__":
    cases = standard_cases()
    print_table(
        ["Recording", "Response", "Subtracted", "Left in"],
        (
            [title, name, *(_scored(cases[title], response, own) for own in (True, False))]
            for title, name, response in RESPONSES
        ),
    )
