"""Where a rig keeps its files: beside its settings."""

from __future__ import annotations

import itertools
import uuid
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from phaseloop.errors import UserError


@dataclass(frozen=True)
class RigFolder:
    config: Path

    @property
    def journals(self) -> Path:
        return self.config.parent / "journals"

    @property
    def calibrations(self) -> Path:
        return self.config.parent / "calibrations"

    @property
    def working(self) -> Path:
        """For files that matter only while a plugin is loaded."""
        return self.config.parent / ".phaseloop" / self.config.stem

    @property
    def log(self) -> Path:
        return self.working / "phaseloop.log"

    def prepare(self) -> None:
        """Make the folders, and make sure that a journal can be written."""
        try:
            self.working.mkdir(parents=True, exist_ok=True)
            self.journals.mkdir(exist_ok=True)
            # Not by `tempfile`, which on Windows retries for ever if it is refused.
            probe = self.journals / f".{uuid.uuid4().hex}"
            try:
                probe.write_bytes(b"\n")
            finally:
                probe.unlink(missing_ok=True)
        except OSError as error:
            raise UserError(
                f"Cannot write the journal beside {self.config}: {error.strerror}. "
                "Free some space, or move the rig to a folder that you may write to."
            ) from None


def create_dated(folder: Path, label: str, suffix: str) -> BinaryIO:
    """Open a new, unbuffered file named after the present moment. Nothing is overwritten."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{label}"
    for attempt in itertools.count(1):
        name = f"{stem}{suffix}" if attempt == 1 else f"{stem}_{attempt:03}{suffix}"
        try:
            return (folder / name).open("xb", buffering=0)
        except FileExistsError:
            continue
    raise AssertionError


def bundled(name: str) -> Path:
    """The `plugins` or `config` folder, in a checkout or an installed wheel."""
    package = Path(__file__).parents[1]
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name


def preset_names() -> list[str]:
    return sorted(path.stem for path in bundled("config").glob("*.toml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise UserError(f"There is no preset {name}. Choose from: {', '.join(preset_names())}.")
    return bundled("config") / f"{name}.toml"
