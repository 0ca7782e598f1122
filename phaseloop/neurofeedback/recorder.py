"""Turns a finished step into the session's record, with what was shown sealed in a study."""

from __future__ import annotations

from typing import Any

from phaseloop.journal import Entry, finite, significant
from phaseloop.neurofeedback.ball import Ball
from phaseloop.neurofeedback.preparation import Prepared
from phaseloop.neurofeedback.task import Ended

_ROOM_FOR_AN_UPDATE, _ROOM_FOR_THE_REST = 32, 512


def _path(ball: Ball) -> list[list[float | None]]:
    return [[significant(ratio), round(height, 3)] for ratio, height in ball.path]


def entry_for(prepared: Prepared, ended: Ended, measured: dict[str, Any]) -> Entry:
    """Everything outside `sealed` is the same for both groups. A void trial has no score."""
    steps, study, sham = prepared.task.steps, prepared.study, prepared.sham
    step = steps[ended.index]
    entry: Entry = {
        "type": step.kind,
        "index": ended.index,
        "hemisphere": step.hemisphere,
        "void": ended.void,
    }
    if step.kind == "questionnaire":
        return entry | ended.fields
    scored = step.kind == "trial" and not ended.void
    entry |= {
        "trial": sum(own.kind == step.kind for own in steps[: ended.index + 1]),
        "hand": step.hand,
        "run": step.run,
        "condition": step.condition,
        "feedback_s": step.feedback_s,
        "path": _path(ended.true),
        **measured,
        **ended.fields,
    }
    if scored:
        over = sum(ratio > 1 for ratio, _ in ended.true.path) / len(ended.true.path)
        entry |= {"score": round(ended.true.height, 3), "over_share": finite(over, 4)}
    if study and sham:
        used = study.is_sham(prepared.session.participant)
        shown = {
            "path": _path(ended.shown),
            "score": round(ended.shown.height, 3) if scored else None,
            "sham_file": sham.file if used else "",
            "sham_start_s": round(sham.start_s, 3) if used else None,
        }
        room = _ROOM_FOR_THE_REST + _ROOM_FOR_AN_UPDATE * len(ended.true.path)
        entry["sealed"] = study.seal(shown, room)
    return entry
