"""Loads a plugin script as the GUI does, in a Python of its own, and waits for its helper.

Run by path, with nothing on `sys.path` that the GUI's Python would not have.
"""

import importlib
import sys
import time
import types
from pathlib import Path

_CHANNELS, _RATE_HZ = 1, 30_000.0
_HELPER_PATIENCE_S = 30


def main(script: Path) -> None:
    sys.modules["oe_pyprocessor"] = types.ModuleType("oe_pyprocessor")
    sys.path[0:1] = []
    sys.path.append(str(script.parent))
    host = types.SimpleNamespace(add_python_event=lambda line, state: None)
    plugin = importlib.import_module(script.stem).PyProcessor(host, _CHANNELS, _RATE_HZ)
    deadline_s = time.monotonic() + _HELPER_PATIENCE_S
    while not plugin.session.node.header.heartbeat_s:
        if plugin.session.helper.poll() is not None or time.monotonic() > deadline_s:
            sys.exit("The helper process does not start.")
        time.sleep(0.05)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
