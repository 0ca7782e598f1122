"""Saves live changes to the settings file, without making the helper wait for the disk."""

from __future__ import annotations

from concurrent.futures import Executor, Future, wait
from pathlib import Path
from typing import Any

from phaseloop.helper.supervisor import Supervisor
from phaseloop.settings.saving import save_changes

_RETRY_S = 2.0


class SettingsSaver:
    """What cannot be saved is kept and tried again."""

    def __init__(self, supervisor: Supervisor, path: Path, executor: Executor) -> None:
        self._supervisor, self._path, self._executor = supervisor, path, executor
        self._saving: Future[None] | None = None
        self._being_saved: dict[str, Any] = {}
        self._retry_s, self._failing = 0.0, False

    def service(self, now_s: float) -> None:
        supervisor = self._supervisor
        if self._saving and self._saving.done():
            if error := self._saving.exception():
                supervisor.unsaved = self._being_saved | supervisor.unsaved
                self._retry_s = now_s + _RETRY_S
                if not self._failing:
                    message = f"The change is in force, but is not saved yet. {error}"
                    supervisor.report({"type": "warning", "message": message})
            self._saving, self._failing = None, bool(error)
        if supervisor.unsaved and not self._saving and now_s >= self._retry_s:
            self._being_saved, supervisor.unsaved = supervisor.unsaved, {}
            self._saving = self._executor.submit(save_changes, self._path, self._being_saved)

    def flush(self) -> None:
        for _ in range(2):
            wait(filter(None, [self._saving]))
            self.service(float("inf"))
