"""A participant's session on disk: an append-only log, and the tables that follow from it."""

from __future__ import annotations

import json
import os
import re
import secrets
from datetime import datetime
from pathlib import Path
from typing import Any

from phaseloop import __version__
from phaseloop.errors import UserError
from phaseloop.journal import Entry, parse_entries, to_json
from phaseloop.neurofeedback.study import Study
from phaseloop.settings import Settings, validate
from phaseloop.system.tables import as_text, write_table

FORMAT, FORMAT_VERSION = "phaseloop-session", 1
SCALES = ("mental", "physical", "temporal", "performance", "effort", "frustration")
TRIAL_COLUMNS = [
    "trial",
    "hemisphere",
    "hand",
    "run",
    "condition",
    "feedback_s",
    "void",
    "score",
    "over_share",
    "outcome",
    "reaction_ms",
    "early",
    "moved",
    "cue_from",
    "channel",
    "center_hz",
    "threshold",
    "journal",
    "ready_s",
    "feedback_start_s",
    "cue_s",
]
_PATH_COLUMNS = ("trial", "update", "power_over_threshold", "height")
LOG = "log.jsonl"
_RESERVED = r"(?i)con|prn|aux|nul|com\d|lpt\d"


def _participant_folder(root: Path, name: str) -> Path:
    if not re.fullmatch(r"\w[\w-]{0,39}", name) or re.fullmatch(_RESERVED, name):
        raise UserError(f'"{name}" cannot name a folder. Use letters, digits, - and _, like P01.')
    same = (
        own for own in (root / "participants").glob("*") if own.name.casefold() == name.casefold()
    )
    return next(same, root / "participants" / name)


class Session:
    """One sitting of one participant. `entries` is its whole log."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with (folder / LOG).open("rb") as file:
            self.entries = parse_entries(file)[0]
        about = (self.of_type("session") or [{}])[-1]
        if (about.get("format"), about.get("version")) != (FORMAT, FORMAT_VERSION):
            raise UserError(
                f"{folder / LOG} is damaged, or from a newer phaseloop. Use --new-session."
            )
        self.participant: str = about["participant"]
        self.number: int = about["session"]
        self.seed: int = about["seed"]
        self.settings = validate(about["settings"], folder / LOG)
        self._unwritten: list[Entry] = []

    @classmethod
    def open(
        cls,
        root: Path,
        participant: str,
        kind: str,
        settings: Settings,
        new: bool,
        seed: int | None = None,
    ) -> Session:
        """The participant's unfinished session of this `kind`, or else a new one.

        After a finished one, a new one must be asked for: the name may be a slip.
        """
        home = _participant_folder(root, participant)
        numbers = [int(own.name.rpartition("-")[2]) for own in home.glob(f"{kind}-[0-9][0-9]")]
        folder = home / f"{kind}-{max(numbers, default=0):02}"
        if numbers and not new:
            last = cls(folder)
            if not last.next_index and last.settings != settings:  # nothing rests on the old ones
                last.add(last.of_type("session")[-1] | {"settings": settings.model_dump()})
                return cls(folder)
            if not last.finished:
                return last
            raise UserError(
                f"{home.name} has finished {folder.name}. For another day, add --new-session; "
                "otherwise check the name."
            )
        about = {
            "type": "session",
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "phaseloop": __version__,
        }
        about |= {"participant": home.name, "session": max(numbers, default=0) + 1}
        about |= {
            "seed": secrets.randbits(31) if seed is None else seed,
            "settings": settings.model_dump(),
        }
        folder = home / f"{kind}-{about['session']:02}"
        folder.mkdir(parents=True)
        (folder / LOG).write_text(json.dumps(about) + "\n")
        return cls(folder)

    @classmethod
    def all_in(cls, root: Path) -> list[Session]:
        return [cls(log.parent) for log in sorted(root.glob(f"participants/*/*/{LOG}"))]

    def of_type(self, *kinds: str) -> list[Entry]:
        return [entry for entry in self.entries if entry["type"] in kinds]

    @property
    def root(self) -> Path:
        """The study or rig that holds it."""
        return self.folder.parents[2]

    @property
    def finished(self) -> bool:
        return bool(self.of_type("finished"))

    @property
    def next_index(self) -> int:
        return max((entry["index"] + 1 for entry in self.entries if "index" in entry), default=0)

    def add(self, entry: Entry) -> None:
        """On disk when this returns. After an OSError the entry is kept for `flush`."""
        entry = {**entry, "time": datetime.now().astimezone().isoformat(timespec="milliseconds")}
        self.entries.append(entry)
        self._unwritten.append(entry)
        self.flush()

    def flush(self) -> None:
        if self._unwritten:
            with (self.folder / LOG).open("ab") as file:
                # The leading line break closes a line that a crash may have torn.
                file.write(b"\n" + b"\n".join(map(to_json, self._unwritten)))
                file.flush()
                os.fsync(file.fileno())
            self._unwritten.clear()

    def _trials(self) -> list[Entry]:
        return list({entry["index"]: entry for entry in self.of_type("trial", "pinch")}.values())

    def _write_paths(self, name: str, paths: dict[int, list[Any]]) -> None:
        rows = (
            (trial, n, *point) for trial, path in paths.items() for n, point in enumerate(path, 1)
        )
        write_table(self.folder / name, _PATH_COLUMNS, rows)

    def write_tables(self) -> None:
        """They hold only what follows from the participant's own signal."""
        trials, who = self._trials(), [self.participant, self.number]
        rows = ([*who, *(trial.get(column) for column in TRIAL_COLUMNS)] for trial in trials)
        write_table(self.folder / "trials.csv", ["participant", "session", *TRIAL_COLUMNS], rows)
        self._write_paths("paths.csv", {trial["trial"]: trial["path"] for trial in trials})
        if forms := self.of_type("questionnaire"):
            rows = (
                [
                    *who,
                    form["hemisphere"],
                    *map(form.get, SCALES),
                    as_text(form.get("strategy", "")),
                ]
                for form in forms
            )
            columns = ["participant", "session", "hemisphere", *SCALES, "strategy"]
            write_table(self.folder / "questionnaire.csv", columns, rows, "utf-8-sig")

    def write_shown(self, study: Study) -> None:
        """What the participant saw, and where it came from. Only after unblinding."""
        if not study.unblinded:
            raise UserError("The study is still blind.")
        shown = {
            trial["trial"]: study.unseal(trial["sealed"])
            for trial in self._trials()
            if "sealed" in trial
        }
        self._write_paths("shown_paths.csv", {trial: own["path"] for trial, own in shown.items()})
        rows = (
            (trial, own["score"], as_text(own["sham_file"]), own["sham_start_s"])
            for trial, own in shown.items()
        )
        write_table(
            self.folder / "shown.csv", ["trial", "shown_score", "sham_file", "sham_start_s"], rows
        )
