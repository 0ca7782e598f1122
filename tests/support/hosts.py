"""A plugin script loaded in the test's own process, with a real helper beside it."""

import contextlib
import importlib.util
import sys
import time
import types

import numpy as np
import psutil
import tomlkit

from phaseloop.journal import read_journal
from phaseloop.node.kernels.records import Parameters
from phaseloop.settings.validation import merge
from phaseloop.system.folders import bundled
from tests.support.engines import QUICK
from tests.support.signals import cut

PATIENCE_S = 60


def write_settings(folder, changes=None):
    values = merge({}, {**QUICK, "windows.open": False, **(changes or {})}, "test")
    path = folder / "phaseloop.toml"
    path.write_text(tomlkit.dumps(values), encoding="utf-8")
    return path


def wait_until(condition, each_time=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        each_time()
    return result


def only_child(pid):
    """Windows also gives a process a console host."""
    found = []
    for own in psutil.Process(pid).children():
        with contextlib.suppress(OSError, psutil.Error):
            found += [own] * any(word.startswith("phaseloop.") for word in own.cmdline())
    (child,) = found
    return child


def journal_entries(folder, kind):
    paths = [path for path in sorted(folder.glob("journals/*.jsonl")) if path.stat().st_size]
    return [entry for path in paths for entry in read_journal(path).of_type(kind)]


class Host:
    """`edges` holds (newest sample, line from 1, state)."""

    def __init__(self, role="closed_loop", channels=1, rate=1000.0):
        sys.modules.setdefault("oe_pyprocessor", types.ModuleType("oe_pyprocessor"))
        spec = importlib.util.spec_from_file_location(role, bundled("plugins") / f"{role}.py")
        script = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(script)
        self.edges, self.samples = [], 0
        self.plugin = script.PyProcessor(self, channels, rate)

    @property
    def header(self):
        return self.plugin.session.node.header

    def add_python_event(self, line, state):
        self.edges.append((self.samples - 1, line + 1, state))

    def start(self):
        self.plugin.start_acquisition()
        self.edges, self.samples = [], 0
        self.let_helper_catch_up()
        return self

    def let_helper_catch_up(self):
        now_s = time.perf_counter()
        wait_until(lambda: self.header.heartbeat_s > now_s)

    def feed(self, x, size=23):
        """Returns the data as the plugin left them."""
        x = np.array(np.atleast_2d(x), np.float32)
        for start, stop in cut(x.shape[1], (size,)):
            block = x[:, start:stop].copy()
            self.samples += stop - start
            self.plugin.process(block)
            x[:, start:stop] = block
        return x

    def calibrate(self, x):
        """Feed a whole baseline, and wait until its fit is on offer."""
        self.feed(x)
        offered = self.plugin.session.node.memory.published_words.view(np.uint8)
        offered = offered[: Parameters.layout.itemsize].view(Parameters.layout)
        wait_until(lambda: offered["calibrated_epoch"][0] == self.header.epoch)
        self.let_helper_catch_up()
