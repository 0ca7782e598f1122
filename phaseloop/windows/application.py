"""Opening the editor: one for each rig."""

from __future__ import annotations

import os
import signal
import sys

from PySide6.QtCore import QLockFile, QTimer
from PySide6.QtWidgets import QApplication

from phaseloop.bridge.endpoints import live_endpoints
from phaseloop.errors import UserError
from phaseloop.folders import RigFolder
from phaseloop.processes import Watch, has_display, lower_priority
from phaseloop.settings import load_settings
from phaseloop.windows.editor import Editor


def run_editor(rig: RigFolder, gui_pid: int | None = None) -> bool:
    """Until it is closed, or the GUI with `gui_pid` ends. False if the rig has one open already."""
    if not live_endpoints(rig):
        load_settings(rig.config)
    if not has_display():
        raise UserError("There is no display for the editor. Use `phaseloop set` and `status`.")
    rig.prepare()
    lock = QLockFile(os.fspath(rig.working / "editor.lock"))
    lock.setStaleLockTime(0)  # stale only when its process is gone
    if not lock.tryLock(0):
        return False
    lower_priority()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    application = QApplication.instance() or QApplication(sys.argv[:1])
    editor = Editor(rig)
    editor.show()
    if gui_pid:
        gui, timer = Watch(gui_pid), QTimer(editor)
        timer.timeout.connect(lambda: gui.alive() or application.exit())
        timer.start(500)
    application.exec()
    lock.unlock()
    return True
