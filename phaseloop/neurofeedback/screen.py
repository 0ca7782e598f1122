"""What the participant should see in each phase of the task."""

from __future__ import annotations

from dataclasses import dataclass

from phaseloop.neurofeedback.task import Task
from phaseloop.settings.task_schema import Text

_TEXT_OF_PHASE = {"no_data": "paused"}
_WORDLESS = ("feedback", "blank", "questionnaire")


@dataclass(frozen=True)
class Screen:
    """`ball` is (share of the way across, height); `power` is in thresholds."""

    phase: str
    text: str = ""
    ball: tuple[float, float] | None = None
    power: float | None = None
    cross: bool = False
    patch: bool | None = None
    """Whether the photodiode's patch is white; None if there is no patch."""


def _words(task: Task, text: Text) -> str:
    phase, step = task.phase, task.step
    if phase == "instructions":
        asks = [step.condition] * (step.kind == "trial")
        names = asks + ["respond"] * (step.kind == "pinch" or task.wanted.response != "none")
    elif phase == "result":
        names = [task.outcome] if task.outcome else []
    else:
        names = [] if phase in _WORDLESS else [_TEXT_OF_PHASE.get(phase, phase)]
    words = "\n\n".join(getattr(text, name) for name in names)
    return words.replace("{hand}", getattr(text, f"{step.hand}_hand")).replace(
        "{score}", f"{task.shown.height:.0f}"
    )


def screen_of(task: Task, text: Text, now_s: float) -> Screen:
    phase, wanted, shown = task.phase, task.wanted, task.shown
    across = {"ready": 0.0, "result": 1.0 if task.outcome == "score" else None}.get(phase)
    power = None
    if phase == "feedback":
        across = min((now_s - task.phase_start_s) / task.step.feedback_s, 1.0)
        power = (shown.path[-1][0] if shown.path else 0.0) if wanted.show_power else None
    return Screen(
        phase,
        _words(task, text),
        None if across is None else (across, shown.height),
        power,
        cross=phase == "rest" or (phase == "blank" and task.step.kind == "pinch"),
        patch=phase in ("feedback", "go")
        if wanted.photodiode or wanted.photodiode_channel
        else None,
    )
