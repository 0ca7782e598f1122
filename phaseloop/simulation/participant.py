"""A participant who follows the screen: lowers beta when asked, and pinches on cue."""

from __future__ import annotations

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.simulation.brain import SimulatedBrain

FORCE_CHANNEL, PHOTODIODE_CHANNEL = 2, 3
_RISE_S, _HOLD_S = 0.12, 0.25
_FORCE_NOISE, _FORCE_AT_REST, _MAXIMUM_FORCE = 0.002, 0.4, 2.0
_SCREEN_LAG_S = 0.016


class SimulatedParticipant:
    """`skill` is the share of beta's amplitude that they can take away.

    `reactions_s` holds each true reaction time, from when the cue lit the screen.
    """

    def __init__(self, brain: SimulatedBrain, skill: float = 0.45, seed: int = 0) -> None:
        self._brain, self._skill, self._random = brain, skill, np.random.default_rng(seed)
        self._phase, self.reactions_s = "", list[float]()
        self._pinch = (-np.inf, 0.0, 0.0)  # onset, force, how long it is held
        self._lit_s = (np.inf, np.inf)

    def see(self, phase: str, condition: str, time_s: float) -> None:
        """`time_s` is when the frame was handed over, on the brain's clock."""
        if phase == self._phase:
            return
        self._phase, lit_s = phase, time_s + _SCREEN_LAG_S
        trying = condition == "training" and phase in ("ready", "feedback")
        self._brain.drive = 1 - self._skill if trying or phase in ("go", "result") else 1.0
        self._lit_s = (
            (lit_s, np.inf)
            if phase in ("feedback", "go")
            else (self._lit_s[0], min(self._lit_s[1], lit_s))
        )
        if phase == "squeeze":
            self._pinch = (lit_s + 0.5, _MAXIMUM_FORCE, 2.0)
        if phase == "go":
            self.reactions_s.append(0.25 + self._random.gamma(3, 0.05))
            self._pinch = (lit_s + self.reactions_s[-1], 0.8 * _MAXIMUM_FORCE, _HOLD_S)

    def fill(self, block: Array, times_s: Array) -> None:
        """Put force and the photodiode into a block."""
        onset_s, force, hold_s = self._pinch
        since_s = times_s - onset_s
        share = np.clip(np.minimum(since_s, 2 * _RISE_S + hold_s - since_s) / _RISE_S, 0, 1)
        noise = _FORCE_NOISE * self._random.standard_normal((2, times_s.size))
        block[FORCE_CHANNEL - 1] = (
            _FORCE_AT_REST + force * (1 - np.cos(np.pi * share)) / 2 + noise[0]
        )
        block[PHOTODIODE_CHANNEL - 1] = (
            (times_s >= self._lit_s[0]) & (times_s < self._lit_s[1])
        ) + noise[1]
