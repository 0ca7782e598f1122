"""A message on the screen, for when Qt is what has failed."""

from __future__ import annotations

import contextlib
import ctypes
import os
import subprocess
import sys
import threading

_WARNING_ON_TOP = 0x40030
_APPLE_SCRIPT = "on run words\ndisplay alert item 1 of words\nend run"


def alert(message: str) -> None:
    """It does not wait to be read, and does nothing where there is no way to show it."""
    if os.environ.get("QT_QPA_PLATFORM", "").startswith("offscreen"):
        return
    if sys.platform == "win32":
        arguments = (None, message, "phaseloop", _WARNING_ON_TOP)
        box = ctypes.WinDLL("user32").MessageBoxW
        threading.Thread(target=box, args=arguments, daemon=True).start()
        return
    program = ["osascript", "-e", _APPLE_SCRIPT] if sys.platform == "darwin" else ["notify-send"]
    with contextlib.suppress(OSError):
        subprocess.Popen([*program, message])
