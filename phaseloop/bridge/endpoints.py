"""How a client finds a rig's nodes: each helper leaves a small file in the rig's working folder."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from phaseloop.bridge.messages import VERSION
from phaseloop.system.folders import RigFolder
from phaseloop.system.processes import Watch

_DISARM = ".disarm"


@dataclass(frozen=True)
class Endpoint:
    role: str
    session: str
    pid: int
    started: float
    events: str
    commands: str
    token_file: str
    version: int = VERSION
    config: str = ""
    """The settings file by which it was found."""

    def path(self, rig: RigFolder) -> Path:
        return rig.working / f"{self.role}-{self.session}.json"

    def announce(self, rig: RigFolder, token: str) -> None:
        Path(self.token_file).parent.mkdir(parents=True, exist_ok=True)
        with open(
            os.open(self.token_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
        ) as file:
            file.write(token)
        draft = self.path(rig).with_suffix(".tmp")
        draft.write_text(json.dumps(asdict(self), indent=1))
        draft.replace(self.path(rig))

    def withdraw(self, rig: RigFolder) -> None:
        token = token_path(rig, self.session)
        for path in (self.path(rig), token, token.with_suffix(_DISARM)):
            with contextlib.suppress(OSError):
                path.unlink()

    def leave_disarm(self) -> None:
        """For a helper that is held up: a message to it is lost when its sender exits."""
        with contextlib.suppress(OSError):
            Path(self.token_file).with_suffix(_DISARM).touch()

    def take_disarm(self) -> bool:
        with contextlib.suppress(OSError):
            Path(self.token_file).with_suffix(_DISARM).unlink()
            return True
        return False

    def alive(self) -> bool:
        """The start time tells a helper from a later process that was given its id."""
        with contextlib.suppress(psutil.Error, TypeError, ValueError, OverflowError):
            return (
                abs(psutil.Process(self.pid).create_time() - self.started) < 5
                and Watch(self.pid).alive()
            )
        return False


def token_path(rig: RigFolder, session: str) -> Path:
    """On Windows a file takes its folder's permissions, so the token goes into the user's own."""
    folder = rig.working
    if sys.platform == "win32":
        folder = Path(os.environ.get("LOCALAPPDATA") or Path.home(), "phaseloop")
    return folder / Path(f"{session}.token").name


def _announced(rig: RigFolder) -> list[Endpoint]:
    found = []
    for path in sorted(rig.working.glob("*.json")):
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
            fields = {**json.loads(path.read_bytes()), "config": str(rig.config)}
            endpoint = Endpoint(**{name: fields[name] for name in Endpoint.__dataclass_fields__})
            found += [endpoint] if endpoint.path(rig) == path else []
    return found


def live_endpoints(rig: RigFolder) -> list[Endpoint]:
    return [endpoint for endpoint in _announced(rig) if endpoint.alive()]


def sweep(rig: RigFolder) -> None:
    """Remove what crashed helpers left."""
    for endpoint in _announced(rig):
        if not endpoint.alive():
            endpoint.withdraw(rig)
