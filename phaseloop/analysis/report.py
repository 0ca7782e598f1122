"""Which report a user's paths call for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from phaseloop.analysis import inputs
from phaseloop.analysis.alignment.aligned import AlignedRecording, Choices
from phaseloop.analysis.neurofeedback.measures import MeasuredSession
from phaseloop.analysis.neurofeedback.page import feedback_report
from phaseloop.analysis.neurofeedback.sessions import FeedbackData
from phaseloop.analysis.nwb_export import lacking_note, write_nwb
from phaseloop.analysis.pages.bundle import Bundle
from phaseloop.analysis.signals import Progress, share_of
from phaseloop.analysis.stimulation.cohort_page import cohort_report
from phaseloop.analysis.stimulation.measures import StimulatedRecording
from phaseloop.analysis.stimulation.page import subject_report
from phaseloop.analysis.stimulation.subject import Subject
from phaseloop.errors import UserError
from phaseloop.neurofeedback.store import Session


@dataclass(frozen=True)
class Sources:
    """Which streams to open, and where else to look. With `pool`, all that a path holds."""

    rate_hz: float | None = None
    stream: int | str | None = None
    pool: bool = False
    study: Path | None = None
    recordings: Sequence[Path] = ()
    nwb_subject: Mapping[str, str] | None = None
    """With it, each recording is also written as NWB."""


def _measured(sessions: Sequence[Session]) -> list[MeasuredSession]:
    distinct = {own.folder: own for own in sessions}.values()
    if len({(own.participant, own.number) for own in distinct}) < len(distinct):
        raise UserError("Two sessions share a participant and number. Report one study at a time.")
    return [MeasuredSession(own) for own in distinct]


def _of_recorded_task(
    name: str,
    found: Sequence[AlignedRecording],
    sessions: Sequence[Session],
    progress: Progress | None,
) -> Bundle:
    measured = _measured(sessions)
    for index, aligned in enumerate(found):
        for own in measured:
            own.add(aligned, share_of(progress, index, len(found)))
    notes = [note for aligned in found for note in aligned.notes]
    bundle = feedback_report(name, FeedbackData(measured), notes)
    bundle.attach_events([aligned.events for aligned in found])
    bundle.heading("Sources")
    for aligned in found:
        bundle.paragraph(aligned.provenance, "note")
    return bundle


def make_report(
    paths: Sequence[Path], choices: Choices, sources: Sources, progress: Progress | None = None
) -> Bundle:
    """Folders of sessions make one neurofeedback report; recordings are one subject each."""
    names, sessions = inputs.distinct_names(paths), list(map(inputs.sessions_at, paths))
    title = ", ".join(names) if len(names) < 4 else f"{len(names)} folders"
    of_sessions = all(sessions) and not (choices.line or sources.stream)
    if sources.nwb_subject is not None and (of_sessions or len(paths) > 1):
        raise UserError("--nwb writes one subject's recordings. Give one folder of the GUI's.")
    if of_sessions:
        measured = _measured([own for some in sessions for own in some])
        notes = inputs.add_recordings(measured, sources.recordings, choices, progress)
        return feedback_report(title, FeedbackData(measured), notes)
    groups = [
        inputs.aligned_recordings(
            path, name, choices, sources.rate_hz, sources.stream, sources.pool
        )
        for path, name in zip(paths, names, strict=True)
    ]
    found = [aligned for group in groups for aligned in group]
    tasks = [own for aligned in found for own in inputs.sessions_in(aligned, sources.study)]
    if tasks:
        bundle = _of_recorded_task(title, found, tasks, progress)
    else:
        bundle = _of_stimulation(names, groups, progress)
    if (subject := sources.nwb_subject) is not None:
        for number, aligned in enumerate(found, 1):
            name = f"run-{number:02}_session.nwb" if len(found) > 1 else "session.nwb"
            bundle.attach(
                name,
                partial(write_nwb, aligned, inputs.sessions_in(aligned, sources.study), subject),
            )
        bundle.warnings += filter(None, [lacking_note(subject)])
    return bundle


def _of_stimulation(
    names: Sequence[str], groups: Sequence[Sequence[AlignedRecording]], progress: Progress | None
) -> Bundle:
    found = [aligned for group in groups for aligned in group]
    scored = (
        StimulatedRecording(aligned, share_of(progress, index, len(found)))
        for index, aligned in enumerate(found)
    )
    subjects = [
        Subject(name, [next(scored) for _ in group])
        for name, group in zip(names, groups, strict=True)
    ]
    return cohort_report(subjects) if len(subjects) > 1 else subject_report(subjects[0])
