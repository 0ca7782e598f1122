"""Starting phaseloop's side processes, and noticing when one has gone."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from phaseloop.system.embedding import child_environment, python_executable


def spawn(
    module: str, brief: dict[str, Any], log: Path, descriptors: Sequence[int] = ()
) -> subprocess.Popen[bytes]:
    """Run `module` with `brief` on its standard input; what it prints goes to `log`."""
    options: dict[str, Any]
    if sys.platform == "win32":
        options = {"creationflags": subprocess.CREATE_NO_WINDOW}
    else:
        # In a session of its own, Ctrl+C ends the GUI first and the child then tidies up.
        options = {"pass_fds": descriptors, "start_new_session": True}
    with log.open("ab") as errors:
        child = subprocess.Popen(
            [python_executable(), "-m", module],
            stdin=subprocess.PIPE,
            stdout=errors,
            stderr=errors,
            # `-m` imports from the working folder, so it must not hold a user's scripts.
            cwd=log.parent,
            env=child_environment(),
            **options,
        )
    assert child.stdin
    with child.stdin as pipe:
        pipe.write(json.dumps({**brief, "parent": os.getpid()}).encode())
    return child


def read_brief() -> dict[str, Any]:
    """In the child: what `spawn` was given, and the `parent`'s process id."""
    return json.loads(sys.stdin.buffer.read())


def stop(child: subprocess.Popen[bytes], patience_s: float) -> None:
    """Wait for a child that has been told to end, and kill it if it does not."""
    try:
        child.wait(patience_s)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


class Watch:
    """Tells whether another process still runs, also after its id has been reused."""

    def __init__(self, pid: int) -> None:
        import psutil  # not needed in the GUI's process

        self._psutil = psutil
        try:
            self._process: psutil.Process | None = psutil.Process(pid)
        except psutil.Error:
            self._process = None

    def alive(self) -> bool:
        try:
            return (
                self._process is not None
                and self._process.is_running()
                and self._process.status() != self._psutil.STATUS_ZOMBIE
            )
        except self._psutil.Error:
            return False


def sharpen_timer() -> None:
    """Windows wakes sleepers every 15.6 ms, unless the process asks for better."""
    if sys.platform == "win32":
        import ctypes

        ctypes.WinDLL("winmm").timeBeginPeriod(1)
        # Windows 11 ignores that, and slows the process down, while it has no window in view.
        power_throttling, this_process = 4, ctypes.c_void_p(-1)
        for controlled in (0x1, 0x5):  # speed; speed and timer, which Windows 10 refuses
            state = (ctypes.c_uint32 * 3)(1, controlled, 0)  # version, mask, all of those off
            ctypes.WinDLL("kernel32").SetProcessInformation(
                this_process, power_throttling, state, ctypes.sizeof(state)
            )


def raise_priority() -> None:
    """As far as this user may."""
    import psutil

    with contextlib.suppress(OSError, psutil.Error):
        if sys.platform == "win32":
            psutil.Process().nice(psutil.HIGH_PRIORITY_CLASS)
        elif sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))


def lower_priority() -> None:
    """For windows: drawing must never delay the audio thread or a pulse."""
    import psutil

    with contextlib.suppress(OSError, psutil.Error):
        if sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.nice(5)


def has_display() -> bool:
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform != "linux" or any(map(os.environ.get, names))
