"""The order of an experiment, which its seed fixes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from phaseloop.settings.task_schema import Neurofeedback

UPDATE_S = 0.25
HAND_OF = {"left": "right", "right": "left", "current": "either"}
"""The hand opposite each hemisphere."""
_PINCH_WAIT_S = (3.5, 4.5)  # long enough for beta to settle after the last pinch


@dataclass(frozen=True)
class Step:
    """What leaves a record. Rest, instructions and breaks come in between as they are needed."""

    kind: Literal["trial", "pinch", "questionnaire"]
    hemisphere: str
    run: int = 0
    condition: str = ""
    feedback_s: float = 0.0
    blank_s: float = 0.0

    @property
    def hand(self) -> str:
        return HAND_OF[self.hemisphere]


def hemispheres_of(wanted: Neurofeedback) -> list[str]:
    return ["left", "right"] if wanted.hemispheres == "both" else [wanted.hemispheres]


def experiment_plan(wanted: Neurofeedback, seed: int) -> list[Step]:
    random, steps = np.random.default_rng(seed), []
    updates = [round(s / UPDATE_S) for s in (wanted.shortest_feedback_s, wanted.longest_feedback_s)]
    for hemisphere in random.permutation(hemispheres_of(wanted)).tolist():
        for run in range(1, wanted.runs + 1):
            # Both blocks get the same lengths: a longer trial lets the ball fall further.
            lengths_s = UPDATE_S * random.integers(updates[0], updates[1] + 1, wanted.trials)
            for condition in random.permutation(["training", "no_training"]).tolist():
                for feedback_s in random.permutation(lengths_s).tolist():
                    blank_s = round(
                        random.uniform(wanted.shortest_blank_s, wanted.longest_blank_s), 3
                    )
                    steps.append(Step("trial", hemisphere, run, condition, feedback_s, blank_s))
        if wanted.questionnaire:
            steps.append(Step("questionnaire", hemisphere))
    return steps


def pinch_plan(wanted: Neurofeedback, seed: int) -> list[Step]:
    """The cued pinches from which `phaseloop calibrate` finds each hemisphere's band."""
    random = np.random.default_rng(seed)
    return [
        Step("pinch", hemisphere, 1, "pinch", 0.0, round(random.uniform(*_PINCH_WAIT_S), 3))
        for hemisphere in random.permutation(hemispheres_of(wanted)).tolist()
        for _ in range(wanted.pinches)
    ]
