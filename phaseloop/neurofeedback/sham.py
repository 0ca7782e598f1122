"""Sham feedback: another person's rest, through the same detector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from burstdetect import Envelope, LevelMeter
from oscilltrack import Conditioner
from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.neurofeedback.plan import Step
from phaseloop.node.parameters import burst_design
from phaseloop.node.setup import ROLES, Setup
from phaseloop.recordings import open_recording
from phaseloop.settings import Settings, changed

LATEST_START_S = 5.0
TRAINING_RAISE = 1.2
"""Of the threshold, in power."""
MIN_GOOD_S = 30.0
PAPERS_S, _GOOD_OF_PAPERS = 600, 0.9
_COUNTING = changed(Settings(), {"burst.method": "window_power"})


def rest_ratios(path: Path, rate_hz: float, settings: Settings, start_s: float = 0.0) -> Array:
    """Each good level of a one-channel rest recording, over the recording's own threshold."""
    recording = open_recording(path, rate_hz)
    alone = changed(
        settings, {"input.channel": 1, "input.reference_channel": 0, "burst.channels": ""}
    )
    setup = Setup(ROLES["burst_detector"], 1, rate_hz, alone)
    try:
        raw = recording.read(round(start_s * rate_hz), recording.samples, [1])
        clean, faults = Conditioner(rate_hz, recovery_s=setup.bursts.recovery_s).process(raw)
        if (faults == 0).sum() < setup.conditioning.frames_in(MIN_GOOD_S):
            raise ValueError(f"it holds under {MIN_GOOD_S:g} s of good signal")
        design = burst_design(setup)
        if isinstance(design, Envelope):
            good, hindsight_s = np.where(faults, np.nan, clean), setup.bursts.hindsight_s
            design = Envelope.fit(good, setup.conditioning, design.bands, hindsight_s)
    except ValueError as error:
        raise UserError(f"{path} cannot serve as sham feedback: {error}.") from None
    measured = LevelMeter(design, 1, setup.bursts.level_step_frames, False).process(clean)
    levels = measured.level[0, 0, faults[0, measured.frames] == 0]
    return levels / setup.bursts.threshold.of(levels)


def check_lengths(recordings: Sequence[tuple[Path, float]], settings: Settings) -> None:
    """All are checked, whichever is drawn, so that a study cannot fail at its tenth participant."""
    wanted = settings.neurofeedback
    needed_s = 2 * wanted.runs * wanted.trials * wanted.longest_feedback_s
    if wanted.hemispheres == "both":  # they may share a little, as they did in the paper
        needed_s = max(needed_s, min(2 * needed_s, _GOOD_OF_PAPERS * PAPERS_S))
    needed_s += LATEST_START_S + settings.burst.window_ms / 1000
    for path, rate_hz in recordings:
        good_s = rest_ratios(path, rate_hz, _COUNTING).size * _COUNTING.burst.step_ms / 1000
        if good_s < needed_s:
            raise UserError(
                f"The sham recording {path.name} holds {good_s:.0f} s of good signal, and the "
                f"session needs {needed_s:.0f} s. A ball that repeats itself would give the "
                "group away. Create the study with longer recordings (the paper's were ten "
                "minutes), or lower neurofeedback.runs or trials."
            )


class ShamFeed:
    """Runs on from trial to trial. The second hemisphere starts as late as the recording allows.

    `settings` are those of each hemisphere. A trial's place in the recording follows from the
    plan alone, so it is the same after a crash.
    """

    def __init__(
        self,
        recordings: Sequence[tuple[Path, float]],
        seed: Sequence[int],
        settings: Mapping[str, Settings],
        steps: Sequence[Step],
        update_s: float,
    ) -> None:
        random = np.random.default_rng(seed)
        path, rate_hz = recordings[int(random.integers(len(recordings)))]
        self.file, self.start_s = path.name, float(random.uniform(0, LATEST_START_S))
        self._ratios = {
            side: rest_ratios(path, rate_hz, own, self.start_s) for side, own in settings.items()
        }
        self._steps = steps
        self._first = np.cumsum([0, *(round(step.feedback_s / update_s) for step in steps)])
        for side, ratios in self._ratios.items():
            if own := [index for index, step in enumerate(steps) if step.hemisphere == side]:
                beyond = self._first[own[-1] + 1] - ratios.size
                self._ratios[side] = np.roll(ratios, np.clip(beyond, 0, self._first[own[0]]))
        in_power = next(iter(settings.values())).burst.method == "window_power"
        self._raise = TRAINING_RAISE ** (1 if in_power else 0.5)

    def __call__(self, index: int, update: int) -> float:
        step = self._steps[index]
        ratios = self._ratios[step.hemisphere]
        ratio = float(ratios[(self._first[index] + update) % ratios.size])
        return ratio / self._raise if step.condition == "training" else ratio
