"""The experiment as a state machine. It has no clock, file or socket of its own.

Inputs are method calls that carry the time. What should happen in the world is appended to
`effects`, and what should be on screen follows from `phase`, `step` and `shown`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from phaseloop.neurofeedback.ball import Ball
from phaseloop.neurofeedback.plan import Step
from phaseloop.settings.task_schema import Neurofeedback

RELAX_S, SQUEEZE_S = 3.0, 4.0
SILENCE_S = 0.5
EARLY_MS = 100
_RECOVERED_S = 1.0
_LATE_RESPONSE_S = 0.15  # for the samples of a response at the deadline to arrive
IN_TRIAL = ("ready", "feedback", "blank", "go")
_NEEDS_DATA = (*IN_TRIAL, "relax", "squeeze", "rest")
_HELD = ("waiting", "paused", "between_runs")

Sham = Callable[[int, int], float]
"""From a step's index and an update's number to the power over threshold that is shown."""


@dataclass(frozen=True)
class Entered:
    phase: str
    index: int


@dataclass(frozen=True)
class Ended:
    """A step is over. `true` follows the participant's own signal, whatever was shown."""

    index: int
    void: str
    true: Ball
    shown: Ball
    fields: dict[str, Any]


class Task:
    """`index` is the step that runs or comes next. `forces` names the hands already measured."""

    def __init__(
        self,
        steps: list[Step],
        wanted: Neurofeedback,
        update_s: float,
        drop: float,
        sham: Sham | None = None,
        index: int = 0,
        forces: Iterable[str] = (),
    ) -> None:
        self.steps, self.wanted, self.index = steps, wanted, index
        self._update_s, self._drop, self._sham = update_s, drop, sham
        self.phase = "waiting" if index < len(steps) else "finished"
        self.phase_start_s, self._phase_end_s = 0.0, math.inf
        self.effects: list[Entered | Ended] = []
        self.true = self.shown = Ball(drop)
        self.outcome = ""
        self._forces = set(forces)
        self._rested: object = None
        self._instructed: object = None
        self._run: object = None
        self._data_s = self._level_s = self._flowing_since_s = -math.inf
        self._early = False

    @property
    def step(self) -> Step:
        return self.steps[min(self.index, len(self.steps) - 1)]

    # ---- Inputs

    def operate(self, action: str, now_s: float) -> None:
        """The operator's "start", "pause" or "skip"."""
        if action == "start" and self.phase in _HELD:
            self._run = (self.step.hemisphere, self.step.run)
            self._go_on(now_s)
        elif action == "pause" and self.phase not in (*_HELD, "finished", "questionnaire"):
            self._interrupt("paused", "paused", now_s)
        elif action == "skip" and self.phase in (*IN_TRIAL, "questionnaire"):
            self._end("skipped")
            self._enter("result", now_s, self.wanted.result_s)
        elif action == "skip" and self.phase == "instructions":
            self._phase_end_s = now_s

    def data_arrived(self, now_s: float) -> None:
        if now_s - self._data_s > SILENCE_S:
            self._flowing_since_s = now_s
        self._data_s = now_s

    def level(self, ratio: float | None, taken_s: float, now_s: float) -> None:
        """Power over threshold of a window that ended at `taken_s`. None: bad, or missed."""
        if ratio is None:
            self._level_s = -math.inf
            if self.phase == "feedback":
                self._interrupt("bad_signal", "no_data", now_s)
            return
        self._level_s = now_s
        if self.phase == "feedback" and taken_s > self.phase_start_s and self._updates_missing:
            shown = self._sham(self.index, len(self.true.path)) if self._sham else ratio
            self.true.update(ratio)
            self.shown.update(shown)

    def calibrated(self, now_s: float) -> None:
        if self.phase == "rest":
            self._rested, self._level_s = self._rest_needed, now_s
            self._go_on(now_s)

    def lose_threshold(self, now_s: float) -> None:
        """The rig has restarted, or follows another channel."""
        had_one, self._rested = self._rested is not None, None
        if self.phase == "rest" or (had_one and self.phase in IN_TRIAL):
            self._interrupt("no_data", "no_data", now_s)

    def force_measured(self, hand: str) -> None:
        self._forces.add(hand)

    def moved_early(self) -> None:
        self._early |= self.phase in ("feedback", "blank")

    def responded(self, reaction_ms: float, now_s: float) -> None:
        if self.phase == "go" and reaction_ms <= 1000 * self.wanted.response_s:
            self._early |= reaction_ms < EARLY_MS
            self._answer(
                "fast" if reaction_ms < self.wanted.fast_ms else "slow", reaction_ms, now_s
            )

    def answered(self, answers: dict[str, Any], now_s: float) -> None:
        if self.phase == "questionnaire":
            self._end("", **answers)
            self._go_on(now_s)

    def tick(self, now_s: float) -> None:
        starved = self.phase == "feedback" and not self._levels_flow(now_s)
        if starved or (self.phase in _NEEDS_DATA and now_s - self._data_s > SILENCE_S):
            self._interrupt("no_data", "no_data", now_s)
        elif self.phase == "no_data":
            if self._data_are_back(now_s):
                self._go_on(now_s)
        elif now_s >= self._phase_end_s:
            self._time_is_up(now_s)

    # ---- Transitions

    @property
    def _updates_missing(self) -> int:
        return round(self.step.feedback_s / self._update_s) - len(self.true.path)

    @property
    def _rest_needed(self) -> object:
        return self.step.hemisphere, self.step.run * self.wanted.rest_each_run

    @property
    def _block(self) -> object:
        return self.step.hemisphere, self.step.run, self.step.condition

    def _levels_flow(self, now_s: float) -> bool:
        return now_s - self._level_s <= SILENCE_S + self._update_s

    def _data_are_back(self, now_s: float) -> bool:
        steady = now_s - self._data_s <= SILENCE_S and now_s - self._flowing_since_s >= _RECOVERED_S
        needs_levels = self.step.kind == "trial" and self._rested == self._rest_needed
        rested_enough = now_s - self.phase_start_s >= _RECOVERED_S
        return steady and rested_enough and (self._levels_flow(now_s) or not needs_levels)

    def _enter(self, phase: str, now_s: float, seconds: float = math.inf) -> None:
        self.phase, self.phase_start_s, self._phase_end_s = phase, now_s, now_s + seconds
        self.effects.append(Entered(phase, self.index))

    def _go_on(self, now_s: float) -> None:
        """Enter whatever the next step still needs, or the step itself."""
        step, wanted = self.step, self.wanted
        self.true, self.shown = (Ball(self._drop, wanted.rise_ratio) for _ in range(2))
        self._early, self.outcome = False, ""
        if self.index == len(self.steps):
            self._enter("finished", now_s)
        elif step.kind == "questionnaire":
            self._enter("questionnaire", now_s)
        elif wanted.breaks and self._run != (step.hemisphere, step.run):
            self._enter("between_runs", now_s)
        elif wanted.response == "force" and step.hand not in self._forces:
            self._enter("relax", now_s, RELAX_S)
        elif step.kind == "trial" and self._rested != self._rest_needed:
            self._instructed = None
            self._enter("rest", now_s)
        elif self._instructed != self._block:
            self._enter("instructions", now_s, wanted.instructions_s)
        elif step.kind == "pinch":
            self._enter("blank", now_s, step.blank_s)
        elif self._levels_flow(now_s):
            self._enter("ready", now_s, wanted.ready_s)
        else:
            self._enter("no_data", now_s)

    def _time_is_up(self, now_s: float) -> None:
        step, wanted = self.step, self.wanted
        match self.phase:
            case "relax":
                self._enter("squeeze", now_s, SQUEEZE_S)
            case "squeeze":
                self._enter("result", now_s, wanted.result_s)
            case "ready":
                self._enter("feedback", now_s, step.feedback_s)
            case "feedback" if self._updates_missing:
                pass  # the last is on its way
            case "feedback" if wanted.response == "none":
                self._end("")
                self.outcome = "score"
                self._enter("result", now_s, wanted.result_s)
            case "feedback":
                self._enter("blank", now_s, step.blank_s)
            case "blank":
                self._enter("go", now_s, wanted.response_s + _LATE_RESPONSE_S)
            case "go":
                self._answer("" if wanted.response == "none" else "missed", None, now_s)
            case _:
                if self.phase == "instructions":
                    self._instructed = self._block
                self._go_on(now_s)

    def _answer(self, outcome: str, reaction_ms: float | None, now_s: float) -> None:
        self.outcome = "early" if self._early else outcome
        self._end("", outcome=self.outcome, reaction_ms=reaction_ms, early=self._early)
        self._enter("result", now_s, self.wanted.result_s)

    def _interrupt(self, void: str, phase: str, now_s: float) -> None:
        if self.phase in IN_TRIAL:
            self._end(void)
        self._enter(phase, now_s)

    def _end(self, void: str, **fields: object) -> None:
        self.effects.append(Ended(self.index, void, self.true, self.shown, fields))
        self.index += 1
