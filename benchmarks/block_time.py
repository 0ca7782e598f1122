"""A whole `process()` beside one meegkit `ECHT.transform`, and the time a plugin takes to load."""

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

from phaseloop.folders import bundled
from phaseloop.simulation.brain import SimulatedBrain

CHANNELS, SAMPLES, RATE_HZ = 64, 696, 30_000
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


def block_times_s() -> tuple[list[float], list[float], int]:
    sys.modules["oe_pyprocessor"] = types.ModuleType("oe_pyprocessor")
    sys.path.append(str(bundled("plugins")))
    edges: list[tuple[int, bool]] = []
    gui = types.SimpleNamespace(add_python_event=lambda *edge: edges.append(edge))
    plugin = __import__("closed_loop").PyProcessor(gui, CHANNELS, RATE_HZ)
    plugin.start_acquisition()
    brain, block = SimulatedBrain(), np.zeros((CHANNELS, SAMPLES), np.float32)
    window = brain.read(500).astype(float)
    echt = ECHT(12, 22, 1000).fit(window)
    ours: list[float] = []
    theirs: list[float] = []
    while len(ours) < 5000:
        block[0] = brain.read(SAMPLES)
        start = time.perf_counter()
        plugin.process(block)
        middle = time.perf_counter()
        echt.transform(window)
        if edges:  # calibrated and firing
            ours.append(middle - start)
            theirs.append(time.perf_counter() - middle)
        else:
            time.sleep(0.01)
    plugin.close()
    return ours, theirs, len(edges)


def main() -> None:
    with tempfile.TemporaryDirectory() as rig:
        os.environ["PHASELOOP_CONFIG"] = str(Path(rig, "phaseloop.toml"))
        Path(rig, "phaseloop.toml").write_text(SETTINGS)
        print(f"warm load: {warm_load_s():.2f} s (target: under 3)")
        ours, theirs, edges = block_times_s()
    median_us, tail_us = 1e6 * np.percentile(ours, [50, 99.9])
    print(f"process(): median {median_us:.1f} µs, 99.9% {tail_us:.0f} µs, {edges} TTL edges")
    print(f"ECHT.transform: median {1e6 * np.median(theirs):.1f} µs")
    print(f"ratio: {np.median(ours) / np.median(theirs):.2f} (target: under 0.5)")


if __name__ == "__main__":
    main()
