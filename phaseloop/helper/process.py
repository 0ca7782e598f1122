"""The helper's main loop."""

from __future__ import annotations

import importlib
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from phaseloop.folders import RigFolder
from phaseloop.helper.console import announce
from phaseloop.helper.supervisor import Supervisor
from phaseloop.node import layout
from phaseloop.node.setup import Setup
from phaseloop.node.shared_memory import SharedBuffer
from phaseloop.processes import Watch

_POLL_S = 0.002
_PARENT_CHECK_S = 0.1


def run(brief: dict[str, Any]) -> None:
    setup, parent = Setup.from_plain(brief["setup"]), Watch(brief["parent"])
    buffer = SharedBuffer(layout.size_of(layout.shared_plan(setup)), brief["memory"])
    fitter = ThreadPoolExecutor(1)
    rig = RigFolder(Path(brief["config"]))
    supervisor = Supervisor(setup, buffer.memory, rig, fitter, brief["warnings"])
    supervisor.listeners.append(announce)
    fitter.submit(importlib.import_module, "scipy.signal")  # so that the first fit need not
    next_check_s = 0.0
    try:
        while not supervisor.link.header["closed"]:
            now_s = time.perf_counter()
            if now_s >= next_check_s:
                next_check_s = now_s + _PARENT_CHECK_S
                if not parent.alive():
                    break
            supervisor.service(now_s)
            time.sleep(_POLL_S)
        supervisor.service(0.0)
    finally:
        supervisor.close()
        fitter.shutdown(cancel_futures=True)
