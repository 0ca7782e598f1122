"""Finds the go cue and the response on the recording's clock, and tells the task."""

from __future__ import annotations

from typing import Any

from phaseloop.journal import finite
from phaseloop.neurofeedback.sensors import Sensors
from phaseloop.neurofeedback.store import Session
from phaseloop.neurofeedback.task import Task


class Responses:
    """`onsets_s` holds when each phase of the present trial was shown, in the recording's time."""

    def __init__(self, task: Task, session: Session, rate_hz: float) -> None:
        self._task = task
        self.sensors = Sensors(task.wanted, rate_hz)
        self.maxima = {entry["hand"]: entry["maximum"] for entry in session.of_type("force")}
        self.onsets_s: dict[str, float] = {}

    def _cue(self) -> tuple[float, str]:
        """The photodiode's time if it saw the cue, else the frame's."""
        frame_s = self.onsets_s["go"]
        light_s = self.sensors.light_s(frame_s) if self._task.wanted.photodiode_channel else None
        return (frame_s, "frame") if light_s is None else (light_s, "photodiode")

    def pressed(self, time_s: float, now_s: float) -> None:
        """A button or key."""
        if self._task.phase == "go" and "go" in self.onsets_s:
            self._task.responded(round(1000 * (time_s - self._cue()[0]), 1), now_s)
        else:
            self._task.moved_early()

    def watch_force(self, now_s: float) -> None:
        task, hand = self._task, self._task.step.hand
        if task.phase == "go" and "go" in self.onsets_s and hand in self.maxima:
            onset_s = self.sensors.pinch_onset_s(hand, self.maxima[hand], self.onsets_s["go"])
            if onset_s is not None:
                self.pressed(onset_s, now_s)

    def watch_for_early_pinch(self, time_s: float) -> None:
        """Call as the blank ends. After a pinch, the hand gets a second to let go."""
        hand = self._task.step.hand
        start_s = self.onsets_s.get("feedback", self.onsets_s.get("blank", time_s) + 1)
        if hand in self.maxima and self.sensors.pinched_between(
            hand, self.maxima[hand], start_s, time_s
        ):
            self._task.moved_early()

    def measured(self) -> dict[str, Any]:
        """The present trial's times and flags."""
        onsets_s = self.onsets_s
        times_s = {"ready_s": onsets_s.get("ready"), "feedback_start_s": onsets_s.get("feedback")}
        fields: dict[str, Any] = {}
        if "go" in onsets_s:
            times_s["cue_s"], fields["cue_from"] = self._cue()
        if "feedback" in onsets_s:
            fields["moved"] = self.sensors.moved(
                onsets_s["feedback"], onsets_s.get("blank", float("inf"))
            )
        return fields | {
            name: finite(time_s, 5) for name, time_s in times_s.items() if time_s is not None
        }
