"""Loads a plugin script as the GUI does, in a Python of its own, and tries its helper or editor.

Run by path, with nothing on `sys.path` that the GUI's Python would not have.
"""

import importlib
import os
import subprocess
import sys
import time
import types
from pathlib import Path

_CHANNELS, _RATE_HZ = 1, 30_000.0
_HELPER_PATIENCE_S = 30


def load(script: Path) -> types.ModuleType:
    sys.modules["oe_pyprocessor"] = types.ModuleType("oe_pyprocessor")
    sys.path[0:1] = []
    if sys.platform == "win32":  # the node sets the path by hand
        home = Path(sys.prefix)
        sys.path[:] = [str(home / own) for own in ("", "lib", "lib/site-packages", "DLLs")]
        sys.prefix = ""
        os.add_dll_directory(str(home / "Library" / "bin"))
    sys.path.append(str(script.parent))
    return importlib.import_module(script.stem)


def try_plugin(script: types.ModuleType) -> None:
    host = types.SimpleNamespace(add_python_event=lambda line, state: None)
    plugin = script.PyProcessor(host, _CHANNELS, _RATE_HZ)
    deadline_s = time.monotonic() + _HELPER_PATIENCE_S
    while not plugin.session.node.header.heartbeat_s:
        if plugin.session.helper.poll() is not None or time.monotonic() > deadline_s:
            sys.exit("The helper process does not start.")
        time.sleep(0.05)


def try_editor() -> None:
    """Started as the helper would start it, but not shown."""
    from phaseloop.system.embedding import child_environment, python_executable

    code = "import phaseloop.windows.application as own; own.try_editor()"
    run = subprocess.run(
        [python_executable(), "-c", code], env=child_environment(), stderr=subprocess.PIPE
    )
    if run.returncode:
        lines = run.stderr.decode(errors="replace").strip().splitlines() or ["It crashed."]
        sys.exit(lines[-1] if lines[0].startswith("Traceback") else lines[0])


if __name__ == "__main__":
    loaded = load(Path(sys.argv[1]))
    try_plugin(loaded) if sys.argv[2] == "plugin" else try_editor()
