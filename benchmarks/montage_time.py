"""What a montage adds to the time of `process()`. The plugins take turns, on the same blocks."""

from __future__ import annotations

import os
import sys
import tempfile
import time
import types
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from phaseloop.simulation.brain import SimulatedBrain
from phaseloop.system.folders import bundled

BLOCKS = 3000
SETTINGS = """
calibration.seconds = 3
stimulation.arm_on_start = true
output.clock = "samples"
windows.open = false
input.montage_channels = "1-{}"
input.montage = "{}"
"""


def _row(channels: int, rate_hz: int, samples: int, folder: Path) -> list[object]:
    plugins, edges = [], [[], []]
    for montage, own in zip(("none", "average"), edges, strict=True):
        os.environ["PHASELOOP_CONFIG"] = str(config := Path(tempfile.mkdtemp(dir=folder), "a.toml"))
        config.write_text(SETTINGS.format(channels, montage))
        gui = types.SimpleNamespace(add_python_event=lambda *edge, own=own: own.append(edge))
        plugins.append(__import__("closed_loop").PyProcessor(gui, channels, rate_hz))
        plugins[-1].start_acquisition()
    brain, random, times = SimulatedBrain(rate_hz), np.random.default_rng(0), []
    while len(times) < BLOCKS:
        block, both = 20 * random.standard_normal((channels, samples), np.float32), []
        block[0] = brain.read(samples)
        for plugin in plugins:
            time.sleep(0.001 if all(edges) else 0.003)  # the helpers' turn
            fresh = block.copy()  # as the GUI has just written it
            start = time.thread_time()
            plugin.process(fresh)
            both.append(time.thread_time() - start)
        times += [both] * all(edges)
    for plugin in plugins:
        plugin.close()
    alone, summed = 1e6 * np.median(times, 0)
    blocks = f"{1000 * samples / rate_hz:.0f} ms at {rate_hz / 1000:g} kHz"
    return [channels, blocks, f"{alone:.0f} µs", f"{summed:.0f} µs", f"{summed / alone - 1:+.0%}"]


if __name__ == "__main__":
    sys.modules["oe_pyprocessor"] = types.ModuleType("oe_pyprocessor")
    sys.path.append(str(bundled("plugins")))
    cases = (64, 1000, 6), (64, 30_000, 174), (64, 30_000, 696), (256, 30_000, 174)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        rows = [_row(*case, Path(folder)) for case in cases]
    print_table(["Channels", "Blocks", "One channel", "Their montage", "Added"], rows)
