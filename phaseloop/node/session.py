"""A loaded plugin: its node, its shared memory and its helper process."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from phaseloop.node import layout
from phaseloop.node.calibration_file import load_calibration
from phaseloop.node.realtime import Node
from phaseloop.node.setup import ROLES, Setup
from phaseloop.node.shared_memory import SharedBuffer
from phaseloop.settings import SettingsError, load_settings
from phaseloop.settings.validation import stated
from phaseloop.system import spawning
from phaseloop.system.folders import RigFolder

CHAIN_WARNING = (
    "More than one phaseloop node is loaded. The GUI supports only one Python Processor and may "
    "crash, above all on quitting. Use closed_loop.py, which runs every stage in one node."
)
_HELPER_PATIENCE_S = 3.0

_loaded: dict[tuple[Path, str], Session] = {}


class Session:
    def __init__(self, config: Path, role: str, channels: int, rate_hz: float) -> None:
        previous = _loaded.get((config, role))
        if previous:
            previous.close()
        setup = Setup(ROLES[role], channels, rate_hz, load_settings(config)).check(config)
        rig = RigFolder(config)
        rig.prepare()
        if setup.settings.calibration.file:
            load_calibration(rig, setup)  # a bad file fails here, in the GUI's dialog
        others = {key: session for key, session in _loaded.items() if session.is_open}
        self._buffer = SharedBuffer(layout.size_of(layout.shared_plan(setup)))
        self.node = Node(setup, self._buffer.memory)
        if previous:
            self.node.succeed(previous.node)
        self._chain(config, others)
        brief = {
            "setup": setup.to_plain(),
            "config": str(config),
            "memory": self._buffer.handle,
            "warnings": [CHAIN_WARNING] if others else [],
        }
        self._owner = os.getpid()
        self.helper = spawning.spawn("phaseloop.helper", brief, rig.log, self._buffer.descriptors)
        self._buffer.release()
        _loaded[config, role] = self
        if others:
            print(f"phaseloop: warning: {CHAIN_WARNING}", file=sys.stderr)

    @property
    def is_open(self) -> bool:
        return not self.node.header.closed

    def _chain(self, config: Path, others: dict[tuple[Path, str], Session]) -> None:
        """Keep a tracker off the stimulator's line when stim_output guards that line."""
        nodes = {role: session.node for (path, role), session in others.items() if path == config}
        nodes[self.node.setup.role.name] = self.node
        if "stim_output" in nodes and "phase_tracker" in nodes:
            settings = nodes["phase_tracker"].setup.settings
            if settings.stimulation.trigger_line == settings.stimulation.line:
                problem = "in a chain it must differ from stimulation.line. Choose a free line."
                key = "stimulation.trigger_line"
                raise SettingsError(config, [f"{stated(settings, key)}: {problem}"])
            nodes["phase_tracker"].header.relayed = 1

    def close(self) -> None:
        """End the helper, which first completes its journal."""
        if self._owner == os.getpid():  # not in a fork of the host
            self.node.header.closed = 1
            spawning.stop(self.helper, _HELPER_PATIENCE_S)
