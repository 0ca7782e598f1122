"""From settings, a participant and perhaps a study to a task that is ready to run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phaseloop.errors import UserError
from phaseloop.neurofeedback.ball import drop_per_update
from phaseloop.neurofeedback.plan import experiment_plan, hemispheres_of, pinch_plan
from phaseloop.neurofeedback.sham import ShamFeed, check_lengths
from phaseloop.neurofeedback.store import Session
from phaseloop.neurofeedback.study import Study
from phaseloop.neurofeedback.task import Task
from phaseloop.node.setup import Setup
from phaseloop.settings import DECLARATIONS, Settings, changed

# What makes two runs' thresholds and trials comparable. Each rest puts these back in force.
_DEFINING = (
    "input.",
    "phase.center_hz",
    "phase.half_width_hz",
    "calibration.seconds",
    "burst.",
    "bank.",
    "neurofeedback.",
)


@dataclass(frozen=True)
class Prepared:
    task: Task
    session: Session
    study: Study | None
    sham: ShamFeed | None
    """Made for both groups of a study, so that neither loads faster or fails differently."""


def hemisphere_settings(settings: Settings, hemisphere: str) -> Settings:
    if hemisphere == "current":
        return settings
    keys = {"channel": "input", "reference_channel": "input", "center_hz": "phase"}
    return changed(
        settings,
        {
            f"{keys[name]}.{name}": settings.value(f"neurofeedback.{hemisphere}_{name}")
            for name in keys
        },
    )


def defining_changes(settings: Settings) -> dict[str, Any]:
    return {key: settings.value(key) for key in DECLARATIONS if key.startswith(_DEFINING)}


def _check(setup: Setup, pinches: bool, study: Study | None) -> None:
    settings, wanted = setup.settings, setup.settings.neurofeedback
    if not (wanted.enabled and setup.role.marks_bursts):
        raise UserError(
            "This rig is not set up for neurofeedback. Load burst_detector.py with "
            "neurofeedback.enabled = true, as `phaseloop init --preset he2019` or he2020 does."
        )
    if wanted.response == "force" and not wanted.force_channel:
        raise UserError('Set neurofeedback.force_channel, or choose the response "ttl" or "key".')
    if pinches:
        return
    if len(setup.bursts.channels) * len(setup.bursts.bands) > 1:
        raise UserError(
            "The ball follows one channel and one band. Empty burst.channels and burst.bands_hz."
        )
    if study and settings.burst.threshold in ("absolute", "rolling"):
        raise UserError(
            'Sham feedback needs a threshold from rest. Set burst.threshold = "percentile".'
        )
    for hemisphere in set(hemispheres_of(wanted)) - {"current"}:
        if not settings.value(f"neurofeedback.{hemisphere}_channel"):
            raise UserError(
                f"neurofeedback.{hemisphere}_channel is not set. Record `phaseloop neurofeedback "
                "--pinches` and run `phaseloop calibrate --write`, or set it in the editor."
            )
        if settings.burst.channels or settings.burst.center_hz or settings.burst.bands_hz:
            raise UserError(
                "Each hemisphere has its band. Clear burst.channels, center_hz and bands_hz."
            )
        setup.with_settings(hemisphere_settings(settings, hemisphere)).check(
            f"The {hemisphere} hemisphere"
        )


def prepare(
    setup: Setup,
    root: Path,
    participant: str,
    *,
    study: Study | None = None,
    pinches: bool = False,
    new_session: bool = False,
    seed: int | None = None,
) -> Prepared:
    """Resume the participant's unfinished session, or begin one, under `root` or in the study."""
    _check(setup, pinches, study)
    recordings = study.sham_recordings() if study else []
    home, participant = (study.folder, study.find(participant)) if study else (root, participant)
    session = Session.open(
        home, participant, "pinches" if pinches else "session", setup.settings, new_session, seed
    )
    session.add({"type": "rig", "folder": str(root.resolve())})  # where its recordings will be
    settings, wanted = session.settings, session.settings.neurofeedback
    steps = (pinch_plan if pinches else experiment_plan)(wanted, session.seed)
    update_s, sham = setup.with_settings(settings).bursts.level_step_s, None
    if study and not pinches:
        if not session.next_index:  # one that is under way may finish
            check_lengths(recordings, settings)
        sides = {side: hemisphere_settings(settings, side) for side in hemispheres_of(wanted)}
        sham = ShamFeed(
            recordings, study.sham_seed(participant, session.number), sides, steps, update_s
        )
    task = Task(
        steps,
        wanted,
        update_s,
        drop_per_update(update_s, wanted.floor_s, 1 - settings.burst.percentile / 100),
        sham if study and study.is_sham(participant) else None,
        session.next_index,
        [entry["hand"] for entry in session.of_type("force")],
    )
    return Prepared(task, session, study, sham)
