"""The CPU time of `process()` beside meegkit's `ECHT.transform`, and a plugin's time to load."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import types
from pathlib import Path

import numpy as np
from meegkit.phase import ECHT

from benchmarks.common import print_table
from phaseloop.simulation.brain import SimulatedBrain
from phaseloop.system.folders import bundled

SAMPLES, RATE_HZ, BLOCKS = 174, 30_000, 10_000
SETTINGS = """
calibration.seconds = 10
stimulation.arm_on_start = true
output.clock = "samples"
windows.open = false
"""
LOAD = """
import sys, types, time
start = time.perf_counter()
sys.modules["oe_pyprocessor"] = types.ModuleType("oe_pyprocessor")
import closed_loop
plugin = closed_loop.PyProcessor(types.SimpleNamespace(add_python_event=print), 64, 30000)
print(time.perf_counter() - start)
"""


def warm_load_s() -> float:
    command = [sys.executable, "-c", LOAD]
    runs = [subprocess.check_output(command, cwd=bundled("plugins")) for _ in range(4)]
    return float(np.median([float(run) for run in runs[1:]]))


def block_times_s(channels: int) -> tuple[list[float], list[float]]:
    sys.modules["oe_pyprocessor"] = types.ModuleType("oe_pyprocessor")
    sys.path.append(str(bundled("plugins")))
    edges: list[tuple[int, bool]] = []
    gui = types.SimpleNamespace(add_python_event=lambda *edge: edges.append(edge))
    plugin = __import__("closed_loop").PyProcessor(gui, channels, RATE_HZ)
    plugin.start_acquisition()
    brain, block = SimulatedBrain(), np.zeros((channels, SAMPLES), np.float32)
    window = brain.read(500).astype(float)
    echt = ECHT(12, 22, 1000).fit(window)
    ours: list[float] = []
    theirs: list[float] = []
    while len(ours) < BLOCKS:
        block.fill(0)  # the GUI has just written the whole block, too
        block[0] = brain.read(SAMPLES)
        start = time.thread_time()
        plugin.process(block)
        middle = time.thread_time()
        echt.transform(window)
        if edges:  # calibrated and firing
            ours.append(middle - start)
            theirs.append(time.thread_time() - middle)
        time.sleep(0.001 if edges else 0.003)  # the helper's turn
    plugin.close()
    return ours, theirs


def _row(channels: int) -> list[object]:
    ours, theirs = block_times_s(channels)
    median, *tails = np.percentile(ours, [50, 99, 99.9])
    times = (f"{1e6 * own:.0f} µs" for own in (median, *tails))
    return [
        channels,
        *times,
        f"{tails[-1] * RATE_HZ / SAMPLES:.2%}",
        f"{median / np.median(theirs):.2f}",
        f"{1e6 * np.percentile(theirs, 99.9):.0f} µs",
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as rig:
        os.environ["PHASELOOP_CONFIG"] = str(Path(rig, "phaseloop.toml"))
        Path(rig, "phaseloop.toml").write_text(SETTINGS)
        header = [
            "Channels",
            "Median",
            "99%",
            "99.9%",
            "99.9%, of a block",
            "Median, times ecHT",
            "ecHT, 99.9%",
        ]
        print_table(header, map(_row, (16, 64, 384, 1024)))
        print(f"A compiled plugin loads in {warm_load_s():.1f} s.")


if __name__ == "__main__":
    main()
