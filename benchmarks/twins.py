"""The integer twins: against floating point, on the simulated Mega, and in Yosys."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import print_table, standard_cases
from oscilltrack import run_twin
from phaseloop.analysis.runs.twin_check import TwinRun
from phaseloop.hardware.export import write_files
from phaseloop.hardware.firmware import CLOCK_HZ, for_the_mega, sketch_files
from phaseloop.hardware.gateware import verilog_of
from phaseloop.hardware.twins import Twin, tracker_for, ungated_twin
from phaseloop.settings import load_settings
from phaseloop.system.folders import preset_path
from tests.support import hardware
from tests.support.twin_figures import figures

ESTIMATORS = {"OscillTrack": "oscilltrack", "NeuroLoop": "zero_crossing"}
PRESETS = {"OscillTrack": "mcnamara2022", "NeuroLoop": "neuroloop"}


def against_floating_point() -> Iterator[list[str]]:
    for title, case in standard_cases().items():
        row = [title]
        for estimator in ESTIMATORS.values():
            changes = {"phase.estimator": estimator, "bank.anti_alias_hz": 100}
            own = TwinRun(case.recording, case.settings(changes)).summary
            row += [
                f"{own['tracking_error_deg']:.1f}° ({own['floating_tracking_error_deg']:.1f}°)",
                f"{own['error_deg']:.0f}° at {own['pulses_per_s']:.1f}/s",
            ]
        yield row


def on_the_mega(twin: Twin, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name), sketch_files(twin, "twin"))
        sizes = hardware.build_sketch(folder)
        coarse = (counts >> twin.tracker.bits - 10) + 512
        return np.array(sizes), *hardware.on_the_mega(folder, coarse, np.arange(counts.size) > 0)


def pulses_and_gate(twin: Twin, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pins = on_the_mega(twin, counts)[1]
    pulses = np.flatnonzero(np.diff(pins & hardware.PULSE) > 0) + 1
    assert np.array_equal(pulses, run_twin(twin.tracker, twin.rules, counts[:-1]).pulses)
    return pulses, np.r_[pins[1:] & hardware.GATE > 0, False].astype(int)


def fit_on_the_mega(name: str) -> list[str]:
    settings = load_settings(preset_path(PRESETS[name]))
    twin = ungated_twin(settings, for_the_mega(tracker_for(settings)))
    counts = hardware.rough_samples(twin.tracker, settings.phase.center_hz, 20_000)[0]
    (flash, ram), _, began, took = on_the_mega(twin, counts)
    period = CLOCK_HZ / twin.tracker.input_hz
    jitter_us = 1e6 * np.ptp(began - period * np.arange(began.size)) / CLOCK_HZ
    rate, worst = f"{twin.tracker.input_hz:.0f} Hz", f"{took.max() / period:.0%}"
    return [name, rate, f"{flash} B", f"{ram} B", worst, f"{jitter_us:.1f} µs"]


def synthesised(name: str, channels: int) -> list[str]:
    settings = load_settings(preset_path(PRESETS[name]))
    twin = ungated_twin(settings, tracker_for(settings))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "twin.v").write_text(verilog_of(twin, channels))
        script = "synth_xilinx -family xc6s -flatten; tee -o cells.json stat -json"
        hardware.run(folder, "yosys", "-q", "-p", script, "twin.v")
        cells = json.loads(Path(folder, "cells.json").read_text())["design"]["num_cells_by_type"]

    def count(*kinds: str) -> int:
        return sum(number for kind, number in cells.items() if kind.startswith(kinds))

    parts = count(""), count("LUT"), count("DSP"), count("RAM32", "RAM64", "RAM128", "RAM256")
    blocks = f"{count('RAMB16') + count('RAMB8') / 2:g}"
    clock = f"{channels * twin.tracker.input_hz / 1e6:.3g} MHz"
    return [name, str(channels), *map(str, parts), blocks, clock]


if __name__ == "__main__":
    titles = [f"{name}: {part}" for name in ESTIMATORS for part in ("phase", "pulses")]
    print_table(["Recording", *titles], against_floating_point())
    titles = ["On the Mega", "Sample rate", "Flash", "RAM", "Worst sample, of its time", "Jitter"]
    print_table(titles, map(fit_on_the_mega, PRESETS))
    found = figures(80, pulses_and_gate).items()
    rows = ([name, f"{own:.2g}", f"{paper:g}"] for name, (own, paper) in found)
    print_table(["NeuroLoop on the Mega", "Measured", "The paper"], rows)
    titles = ["Spartan-6", "Channels", "Cells", "LUTs", "Multipliers", "LUT RAMs", "18 kbit RAMs"]
    rows = (synthesised(name, channels) for name in PRESETS for channels in (1, 64, 1024))
    print_table([*titles, "Least clock"], rows)
