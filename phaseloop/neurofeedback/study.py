"""A double-blind study: who is in which group, sealed until someone unblinds it on the record.

The rig must read the allocation, so its key lies in the study's folder. Sealing keeps the groups
from being seen by accident; it does not stop someone who sets out to read them.
"""

from __future__ import annotations

import getpass
import hashlib
import json
import secrets
import shutil
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from cryptography.fernet import Fernet, InvalidToken

from phaseloop.errors import UserError
from phaseloop.neurofeedback.sham import LATEST_START_S, rest_ratios
from phaseloop.recordings import open_recording
from phaseloop.settings import load_settings
from phaseloop.system.tables import write_table

FORMAT, FORMAT_VERSION = "phaseloop-study", 1
MAX_PARTICIPANTS = 1000
_BLOCK = 4
_PADDING = 1024


def allocate(participants: int, seed: int) -> list[str]:
    """Shuffled blocks of four, so the groups stay level if the study ends early."""
    random, groups = np.random.default_rng(seed), []
    for first in range(0, participants, _BLOCK):
        size = min(_BLOCK, participants - first)
        groups += random.permutation(["real", "sham"] * -(-size // 2)).tolist()[:size]
    return groups


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


class Study:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            about = json.loads((folder / "study.json").read_bytes())
            if (about["format"], about["version"]) != (FORMAT, FORMAT_VERSION):
                raise UserError(f"{folder} comes from a newer phaseloop. Update phaseloop.")
            self._fernet, self._sham = Fernet(about["key"]), about["sham"]
            self._secret = self.unseal(about["allocation"])
        except UserError:
            raise
        except (OSError, ValueError, KeyError, TypeError, InvalidToken):
            raise UserError(
                f"{folder} holds no readable study.json. Copy the study's whole folder, or make "
                "one with `phaseloop study create`."
            ) from None

    @classmethod
    def create(
        cls,
        folder: Path,
        participants: int,
        sham: Path,
        rate_hz: float | None,
        seed: int | None = None,
    ) -> Study:
        """`sham` is a folder of one-channel rest recordings. They are copied into the study."""
        if folder.exists() and any(folder.iterdir()):
            raise UserError(f"{folder} is not empty. Choose a new folder for the study.")
        if not 2 <= participants <= MAX_PARTICIPANTS:
            raise UserError(f"A study takes 2 to {MAX_PARTICIPANTS} participants.")
        files = sorted(
            path for path in sham.glob("*") if path.suffix.lower() in (".npy", ".edf", ".bdf")
        )
        if not files:
            raise UserError(f"There are no .npy, .edf or .bdf rest recordings in {sham}.")
        recordings = []
        for path in files:
            recording = open_recording(path, rate_hz)
            if len(recording.channel_names) > 1:
                raise UserError(f"{path} has several channels. Export the one to replay.")
            rest_ratios(
                path,
                recording.rate_hz,
                load_settings(None, {"burst.method": "window_power"}),
                LATEST_START_S,
            )
            recordings.append(
                {"file": path.name, "rate_hz": recording.rate_hz, "sha256": _digest(path)}
            )
        (folder / "sham").mkdir(parents=True)
        for path in files:
            shutil.copyfile(path, folder / "sham" / path.name)
        seed, key = secrets.randbits(63) if seed is None else seed, Fernet.generate_key()
        names = [
            f"P{number:0{max(len(str(participants)), 2)}}" for number in range(1, participants + 1)
        ]
        secret = {
            "seed": seed,
            "groups": dict(zip(names, allocate(participants, seed), strict=True)),
        }
        about = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "sham": recordings,
            "key": key.decode(),
        }
        about["allocation"] = _seal(Fernet(key), secret)
        (folder / "study.json").write_text(json.dumps(about, indent=1))
        study = cls(folder)
        study.log("created", participants=participants)
        return study

    @staticmethod
    def is_in(folder: Path) -> bool:
        return (folder / "study.json").exists()

    @property
    def participants(self) -> list[str]:
        return list(self._secret["groups"])

    @property
    def unblinded(self) -> bool:
        return (self.folder / "allocation.csv").exists()

    def find(self, name: str) -> str:
        """A participant's name as the study spells it."""
        for known in self.participants:
            if known.casefold() == name.casefold():
                return known
        first, last = self.participants[0], self.participants[-1]
        raise UserError(f'This study has no participant "{name}". They are {first} to {last}.')

    def is_sham(self, participant: str) -> bool:
        """For the task alone. Nothing that the operator can see may depend on it."""
        return self._secret["groups"][participant] == "sham"

    def group_of(self, participant: str) -> str:
        if not self.unblinded:
            raise UserError("The study is still blind.")
        return self._secret["groups"][self.find(participant)]

    def sham_seed(self, participant: str, session: int) -> list[int]:
        return [self._secret["seed"], self.participants.index(participant), session]

    def sham_recordings(self) -> list[tuple[Path, float]]:
        """Every one is checked for every participant, so that a missing file tells nothing."""
        paths = [self.folder / "sham" / Path(about["file"]).name for about in self._sham]
        for path, about in zip(paths, self._sham, strict=True):
            if not path.is_file() or _digest(path) != about["sha256"]:
                raise UserError(
                    f"{path} is missing or changed. Every rig needs all sham recordings, whatever "
                    "the participant's group: copy the study's whole folder."
                )
        return [(path, about["rate_hz"]) for path, about in zip(paths, self._sham, strict=True)]

    def seal(self, content: object, room: int = 0) -> str:
        """Padded to `room` bytes, so that its length says nothing."""
        return _seal(self._fernet, content, room)

    def unseal(self, sealed: str) -> dict[str, Any]:
        return json.loads(self._fernet.decrypt(sealed))

    def log(self, event: str, **fields: object) -> None:
        entry = {"event": event, "time": datetime.now().astimezone().isoformat(timespec="seconds")}
        with (self.folder / "log.jsonl").open("a", encoding="utf-8") as file:
            file.write(json.dumps({**entry, "login": getpass.getuser(), **fields}) + "\n")

    def unblind(self, by: str, reason: str) -> None:
        """Log it, and only then write `allocation.csv`."""
        if not (by.strip() and reason.strip()):
            raise UserError("Say who unblinds and why, with --by and --reason.")
        self.log("unblinded", by=by, reason=reason, seed=self._secret["seed"])
        write_table(
            self.folder / "allocation.csv", ["participant", "group"], self._secret["groups"].items()
        )


def _seal(fernet: Fernet, content: object, room: int = 0) -> str:
    raw = json.dumps(content).encode()
    return fernet.encrypt(raw.ljust(max(room, len(raw)) // _PADDING * _PADDING + _PADDING)).decode()
