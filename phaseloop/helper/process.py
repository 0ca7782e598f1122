"""The helper's main loop."""

from __future__ import annotations

import contextlib
import importlib
import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from oscilltrack.kernels.forecast import LOOK_AHEADS, look_up
from oscilltrack.kernels.uncertainty import expected_error_deg
from phaseloop.helper.editor_launcher import EditorLauncher
from phaseloop.helper.logbook.console import announce
from phaseloop.helper.outputs.launcher import PulserLauncher
from phaseloop.helper.server.sockets import Bridge
from phaseloop.helper.server.status import StatusBoard
from phaseloop.helper.settings_saver import SettingsSaver
from phaseloop.helper.supervisor import Supervisor
from phaseloop.node import layout
from phaseloop.node.kernels.exchange import fence
from phaseloop.node.kernels.faults import HELPER_TIMEOUT_S
from phaseloop.node.setup import Setup
from phaseloop.node.shared_memory import SharedBuffer
from phaseloop.system import processes
from phaseloop.system.folders import RigFolder

_POLL_MS = 2
_PARENT_CHECK_S = _RESUMING_S = 0.1


def _warm_up() -> None:
    """Do before the first heartbeat what would later hold the loop up."""
    importlib.import_module("scipy.signal")
    fence()
    expected_error_deg(look_up(np.ones(LOOK_AHEADS), 0.0))


def run(brief: dict[str, Any]) -> None:
    setup, gui = Setup.from_plain(brief["setup"]), processes.Watch(brief["parent"])
    buffer = SharedBuffer(layout.size_of(layout.shared_plan(setup)), brief["memory"])
    rig = RigFolder(Path(brief["config"]))
    _warm_up()
    processes.sharpen_timer()
    # The loop must not wait long for the interpreter while a fit runs.
    sys.setswitchinterval(0.001)
    with contextlib.ExitStack() as stack:
        fitter, chores = (stack.enter_context(ThreadPoolExecutor(1)) for _ in range(2))
        stack.callback(fitter.shutdown, wait=False, cancel_futures=True)
        supervisor = Supervisor(setup, buffer.memory, rig, fitter, brief["warnings"])
        supervisor.listeners.append(announce)
        saver = SettingsSaver(supervisor, rig.config, chores)
        pulser = PulserLauncher(supervisor, buffer, rig, chores)
        bridge = Bridge(supervisor, StatusBoard(supervisor, pulser), rig)
        for ending in (bridge.close, supervisor.close, pulser.close):
            stack.callback(ending)
        editor = EditorLauncher(rig, supervisor.report, chores)
        if setup.settings.windows.open:
            editor.open(brief["parent"])
        next_check_s = resumed_s = 0.0
        turn_s = time.perf_counter()
        while not supervisor.link.header.closed:
            now_s = time.perf_counter()
            if now_s >= next_check_s:
                next_check_s = now_s + _PARENT_CHECK_S
                if not gui.alive():
                    break
            supervisor.catch_up(now_s)
            for part in (pulser, bridge, saver, editor):
                part.service(now_s)
            # After a hold-up, a disarm may still be on its way in. Pulses wait for it.
            if now_s - turn_s > HELPER_TIMEOUT_S:
                resumed_s = now_s
            turn_s = now_s
            if now_s >= resumed_s + _RESUMING_S:
                supervisor.link.beat(now_s)
            bridge.wait(_POLL_MS)
        supervisor.service(-math.inf)
        saver.flush()
