"""Joins the task to a rig: events in, commands out, trials to disk. It knows no Qt or sockets."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from phaseloop.bridge.messages import Message, TaskStatus
from phaseloop.journal import Entry
from phaseloop.neurofeedback.lsl import LslOutlets
from phaseloop.neurofeedback.preparation import Prepared, defining_changes, hemisphere_settings
from phaseloop.neurofeedback.recorder import entry_for
from phaseloop.neurofeedback.responses import Responses
from phaseloop.neurofeedback.screen import Screen, screen_of
from phaseloop.neurofeedback.task import IN_TRIAL, Ended, Entered
from phaseloop.settings import DECLARATIONS

EVENTS = ("phase", "power", "aux", "button", "calibration", "settings", "start", "status", "task")
_STATUS_S = 0.25
_IN_BLOCK = (*IN_TRIAL, "instructions", "result")
# A baseline that began before the rest screen ends sooner than this share of its length.
_WHOLE_REST = 0.98


class Experiment:
    """`send(command, **arguments)` must not wait. Times are on the rig's monotonic clock."""

    def __init__(
        self,
        prepared: Prepared,
        rate_hz: float,
        send: Callable[..., object],
        lsl: LslOutlets | None = None,
    ) -> None:
        self.task, self.session, self._prepared = prepared.task, prepared.session, prepared
        self._rate_hz, self._send, self._lsl = rate_hz, send, lsl
        self._settings = self.session.settings
        self._responses = Responses(self.task, self.session, rate_hz)
        self._unshown: list[Entered] = []
        self._offset_s = math.nan  # from the rig's clock to the recording's
        self._rest_from_s = math.inf
        self._threshold: float | None = None
        self._journal, self._status_s, self.problem = "", -math.inf, ""

    def take(self, event: Message, now_s: float, missed: int = 0) -> None:
        task, time_s = self.task, event["sample"] / self._rate_hz
        match event["type"]:
            case "phase":
                self._offset_s = time_s - (event["arrival_s"] - event["age_s"])
                task.data_arrived(now_s)
            case "power":
                self._take_power(event, time_s - self._offset_s, now_s, missed)
            case "aux":
                self._responses.sensors.take(event["sample"], event["channels"], event["values"])
                self._responses.watch_force(now_s)
            case "button":
                self._responses.pressed(time_s, now_s)
            case "calibration":
                self._take_calibration(time_s, now_s)
            case "settings" if task.phase != "rest" and any(
                DECLARATIONS[key].effect in ("refit", "recalibrate") for key in event["changes"]
            ):
                task.lose_threshold(now_s)
            case "start":
                self.rig_restarted(self._rate_hz, now_s)
            case "status":
                self._journal = event["journal"]
            case "task":
                self.operate(event["action"], now_s)
        self._apply_effects()

    def operate(self, action: str, now_s: float) -> None:
        self.problem = ""
        if self._save(None):
            self.task.operate(action, now_s)
        self._apply_effects()

    def key_pressed(self, now_s: float) -> None:
        if self.task.wanted.response == "key":
            self._responses.pressed(now_s + self._offset_s, now_s)
            self._apply_effects()

    def answered(self, answers: dict[str, Any], now_s: float) -> None:
        self.task.answered(answers, now_s)
        self._apply_effects()

    def rig_restarted(self, rate_hz: float, now_s: float) -> None:
        self.task.lose_threshold(now_s)
        self._apply_effects()
        self._rate_hz, self._responses = rate_hz, Responses(self.task, self.session, rate_hz)

    def refused(self, error: str, now_s: float) -> None:
        """The rig has refused a command, so a mark or a threshold is missing."""
        if self.task.phase != "no_data":
            self.problem = error
            self.task.operate("pause", now_s)
            self._apply_effects()

    def frame(self, now_s: float) -> Screen:
        """Move on to `now_s`, and say what to draw."""
        task = self.task
        if task.phase == "blank" and now_s >= task.phase_start_s + task.step.blank_s:
            self._responses.watch_for_early_pinch(now_s + self._offset_s)
        task.tick(now_s)
        self._apply_effects()
        if now_s >= self._status_s:
            self._status_s = now_s + _STATUS_S
            self._send("task_status", status=self.status())
        return screen_of(task, self._settings.text, now_s)

    def shown(self, screen: Screen, now_s: float) -> None:
        """`screen` has been handed to the monitor."""
        if self._lsl and screen.ball:
            self._lsl.ball(screen.ball[0], self.task.true.height, now_s)
        if self._unshown and self._unshown[-1].phase == screen.phase:
            self._mark(self._unshown[-1], now_s)
            self._unshown.clear()

    def status(self) -> TaskStatus:
        task, trials = self.task, self.session.of_type("trial", "pinch")
        scores: dict[str, list[float]] = {}
        for trial in (trial for trial in trials if "score" in trial):
            scores.setdefault(trial["condition"], []).append(trial["score"])
        return TaskStatus(
            participant=self.session.participant,
            session=self.session.number,
            phase=task.phase,
            hemisphere=task.step.hemisphere,
            run=task.step.run,
            condition=task.step.condition,
            done=len(trials),
            trials=sum(step.kind != "questionnaire" for step in task.steps),
            void=sum(bool(trial["void"]) for trial in trials),
            scores={}
            if self._prepared.study
            else {name: round(sum(own) / len(own), 1) for name, own in scores.items()},
            blind=self._prepared.study is not None,
            problem=self.problem,
        )

    def _take_calibration(self, time_s: float, now_s: float) -> None:
        if self.task.phase != "rest":  # it was taken while the participant was not resting
            self.task.lose_threshold(now_s)
        elif time_s - self._rest_from_s >= _WHOLE_REST * self._settings.calibration.seconds:
            self._responses.sensors.learn_rest(self._rest_from_s, time_s)
            self.task.calibrated(now_s)

    def _take_power(self, event: Message, taken_s: float, now_s: float, missed: int) -> None:
        level, self._threshold = event["levels"][0][0], event["thresholds"][0][0]
        ratio = level / self._threshold if level is not None and self._threshold else None
        self.task.level(None if missed else ratio, taken_s, now_s)
        if self._lsl and ratio is not None:
            self._lsl.power(level, event["thresholds"][0][0], taken_s)

    def _apply_effects(self) -> None:
        while self.task.effects:
            effect = self.task.effects.pop(0)
            if isinstance(effect, Ended):
                self._record(effect)
                continue
            self._unshown.append(effect)
            self._status_s = -math.inf
            if effect.phase == "rest":
                self._rest_from_s = math.inf
            if effect.phase == "result" and "squeeze" in self._responses.onsets_s:
                self._measure_force()
            if effect.phase not in ("squeeze", "feedback", "blank", "go"):
                self._responses.onsets_s.clear()
            if effect.phase == "finished":
                self._save({"type": "finished"})

    def _mark(self, entered: Entered, now_s: float) -> None:
        task, wanted, phase = self.task, self.task.wanted, entered.phase
        # By its result, the task has moved on to the next step.
        index = entered.index - (phase == "result" and bool(task.outcome))
        step, time_s = task.steps[min(index, len(task.steps) - 1)], now_s + self._offset_s
        in_block = phase in _IN_BLOCK and (phase != "result" or bool(task.outcome))
        lines = {
            wanted.trial_line: phase in IN_TRIAL,
            wanted.feedback_line: phase == "feedback",
            wanted.training_line: in_block and step.condition == "training",
            wanted.no_training_line: in_block and step.condition == "no_training",
            wanted.left_cue_line: phase == "go" and step.hand == "left",
            wanted.right_cue_line: phase == "go" and step.hand != "left",
        }
        about = {
            "participant": self.session.participant,
            "session": self.session.folder.name,
            "folder": str(self.session.folder.absolute()),
            "index": index,
        }
        about |= {"hemisphere": step.hemisphere, "run": step.run, "condition": step.condition}
        high = [line for line, wanted_high in lines.items() if line and wanted_high]
        self._send("mark", name=phase, lines=high, shown_s=now_s, about=about)
        self._responses.onsets_s[phase] = time_s
        if self._lsl:
            self._lsl.marker(f"{phase} {step.condition} {index}", now_s)
        if phase == "rest" and math.isfinite(time_s):
            self._rest_from_s = time_s
            self._send(
                "set",
                changes=defining_changes(hemisphere_settings(self._settings, step.hemisphere)),
            )
            self._send("recalibrate")

    def _measure_force(self) -> None:
        responses, hand = self._responses, self.task.step.hand
        maximum = responses.sensors.maximum_force(hand, responses.onsets_s["squeeze"])
        if maximum is None:
            self.problem = (
                "No pinch was seen on the force channel. Check the meter, then press Start."
            )
            self.task.operate("pause", self.task.phase_start_s)
            return
        responses.maxima[hand] = maximum
        self.task.force_measured(hand)
        self._save({"type": "force", "hand": hand, "maximum": maximum})

    def _record(self, ended: Ended) -> None:
        step = self.task.steps[ended.index]
        measured = self._responses.measured() | {"journal": self._journal}
        if step.kind == "trial":
            own = hemisphere_settings(self._settings, step.hemisphere)
            measured |= {
                "channel": own.input.channel,
                "center_hz": own.burst.center_hz or own.phase.center_hz,
            }
            measured["threshold"] = self._threshold
        self._save(entry_for(self._prepared, ended, measured))

    def _save(self, entry: Entry | None) -> bool:
        """Without the log the experiment pauses. Without its tables it goes on."""
        try:
            self.session.add(entry) if entry else self.session.flush()
        except OSError as error:
            self.problem = f"Cannot save the session: {error.strerror}. Mend that, and press Start."
            self.task.operate("pause", self.task.phase_start_s)
            return False
        try:
            self.session.write_tables()
        except OSError as error:
            self.problem = (
                f"The tables are not up to date ({error.strerror}); is one open? Nothing is lost."
            )
        return True
