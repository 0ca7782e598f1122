"""Opens the editor, and says why if it dies: the user would be left without an ARM button."""

from __future__ import annotations

import subprocess
from collections.abc import Callable
from concurrent.futures import Executor, Future

from phaseloop.journal import Entry
from phaseloop.system import processes, spawning
from phaseloop.system.alert import alert
from phaseloop.system.folders import RigFolder


class EditorLauncher:
    def __init__(self, rig: RigFolder, report: Callable[[Entry], None], chores: Executor) -> None:
        self._rig, self._report, self._chores = rig, report, chores
        self._child: Future[subprocess.Popen[bytes]] | None = None

    def open(self, gui_pid: int) -> None:
        if processes.has_display():
            brief, log = {"config": str(self._rig.config), "gui": gui_pid}, self._rig.log
            self._child = self._chores.submit(spawning.spawn, "phaseloop.windows", brief, log)

    def service(self, _now_s: float) -> None:
        child = self._child
        if child and child.done() and (child.exception() or child.result().poll()):
            message = (
                "phaseloop's editor has failed. An armed rig stays armed, and `phaseloop disarm` "
                f"disarms it. `phaseloop doctor` says what is wrong, and {self._rig.log} has more."
            )
            self._child = None
            self._report({"type": "warning", "message": message})
            self._chores.submit(alert, message)
