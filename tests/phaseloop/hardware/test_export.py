import json

import numpy as np
import pytest

from oscilltrack import run_twin
from phaseloop.hardware.export import write_files
from phaseloop.hardware.firmware import CLOCK_HZ, for_the_mega, sketch_files
from phaseloop.hardware.gateware import verilog_of
from phaseloop.hardware.twins import gated, tracker_for, ungated_twin
from phaseloop.settings import load_settings
from phaseloop.simulation.brain import SimulatedBrain
from phaseloop.system.folders import preset_path
from tests.support import hardware
from tests.support.hardware import GATE, LED, PULSE, rough_samples
from tests.support.recorded import write_binary

QUICK = {"input.recovery_ms": 50, "stimulation.max_pulses": 400}
DELAYED = {"stimulation.trigger": "falling_zero", "stimulation.delay_ms": 9, "burst.off_ratio": 0.8}
RIGS = {
    "oscilltrack": ("mcnamara2022", {"phase.center_hz": 56.82}),
    "theta": ("theta", {"phase.estimator": "oscilltrack"}),
    "neuroloop": ("neuroloop", DELAYED | {"burst.mean_multiple": 1}),
}


def rig(name, target=lambda tracker: tracker):
    settings = load_settings(preset_path(RIGS[name][0]), QUICK | RIGS[name][1])
    twin, hz = ungated_twin(settings, target(tracker_for(settings))), settings.phase.center_hz
    rest = rough_samples(twin.tracker, hz, round(2 * twin.tracker.input_hz), 9)[0] // 8
    return gated(twin, settings, rest, 1), hz


@pytest.mark.parametrize("name", ["oscilltrack", "neuroloop"])
def test_the_c_core_equals_the_model_on_a_million_samples(tmp_path, name):
    twin, hz = rig(name)
    write_files(tmp_path, sketch_files(twin, "a"))
    samples, armed = rough_samples(twin.tracker, hz, 1_000_000)
    found, wanted = (
        hardware.on_the_host(tmp_path, samples, armed),
        run_twin(twin.tracker, twin.rules, samples, armed),
    )
    np.testing.assert_array_equal(found.T, wanted)
    assert wanted.pulses.size == 400


@pytest.mark.parametrize("name", RIGS)
@pytest.mark.every(2)
def test_the_firmware_equals_the_model_and_fits_the_mega(tmp_path, name):
    twin, hz = rig(name, for_the_mega)
    write_files(tmp_path, sketch_files(twin, "a"))
    assert max(hardware.build_sketch(tmp_path)) <= 8192
    samples, closed = rough_samples(twin.tracker, hz, 12_000)
    closed[:1000], closed[1000] = True, False  # a switch that is closed at power-up does not arm
    coarse = samples >> twin.tracker.bits - 10
    pins, began, took = hardware.on_the_mega(tmp_path, coarse + 512, closed)
    armed = closed & (np.arange(closed.size) > 1000)
    wanted = run_twin(twin.tracker, twin.rules, coarse << twin.tracker.bits - 10, armed)
    np.testing.assert_array_equal(pins[1:] & PULSE > 0, wanted.high[:-1] & closed[1:])
    np.testing.assert_array_equal(pins[1:] & GATE > 0, wanted.strong[:-1])
    assert wanted.pulses.size > 5
    assert (pins[wanted.pulses] & LED).all()
    assert not (pins[1:][~armed[:-1]] & LED).any()
    period = CLOCK_HZ / twin.tracker.input_hz
    assert np.ptp(began - period * np.arange(began.size)) <= 16
    assert took.max() <= 0.7 * period


@pytest.mark.slow
def test_an_exported_sketch_gives_a_full_report(cli, tmp_path):
    x = SimulatedBrain(2500.0, seed=1).read(2500 * 16).astype(float)
    np.save(tmp_path / "pilot.npy", x)
    options = [
        "--config",
        preset_path("beta"),
        "--set",
        "calibration.seconds=5",
        "--out",
        tmp_path / "box",
    ]
    options += ["--set", "phase.estimator=zero_crossing", "--set", "bank.anti_alias_hz=100"]
    assert "--gain" in cli("export", "arduino", *options)[1]
    assert "--pilot" in cli("export", "arduino", *options, "--gain", 5000)[1]
    options += ["--pilot", tmp_path / "pilot.npy", "--rate", 2500]
    assert "less gain" in cli("export", "arduino", *options, "--gain", 1e6)[1]
    assert "too small" in cli("export", "arduino", *options, "--gain", 5)[1]
    write_files(tmp_path / "box", {"box.ino": "// mine"})
    assert cli("export", "arduino", *options, "--gain", 5000)[0] == 0
    assert (tmp_path / "box/box.ino.1.bak").read_text() == "// mine"
    hardware.build_sketch(tmp_path / "box")
    counts = np.rint(x * 5000 / 5e6 * 1024) + 512
    high = hardware.on_the_mega(tmp_path / "box", counts, np.arange(x.size) > 5000)[0] & PULSE > 0
    edges = [(at + 1, 2, bool(high[at + 1])) for at in np.flatnonzero(np.diff(high))]
    folder = write_binary(tmp_path / "recording", x[None], 2500, edges)
    assert cli("report", folder, "--line", 2, "--target-deg", 0, "--out", tmp_path / "r")[0] == 0
    (found,) = json.loads((tmp_path / "r/summary.json").read_text())["subjects"]
    assert (found["pulses"] > 60, found["accuracy"]["error_deg"] < 40) == (True, True)


@pytest.mark.parametrize(
    ("name", "channels", "count"), [("oscilltrack", 1, 12_000), ("neuroloop", 3, 3500)]
)
def test_the_verilog_equals_the_model_bit_for_bit(tmp_path, name, channels, count):
    hardware.need("iverilog")
    twin, hz = rig(name)
    (module := tmp_path / f"{name}.v").write_text(verilog_of(twin, channels))
    rows, arming = zip(
        *(rough_samples(twin.tracker, hz, count, seed) for seed in range(channels)), strict=True
    )
    for row, found in zip(rows, hardware.in_icarus(module, np.array(rows), arming[0]), strict=True):
        wanted, framed = run_twin(twin.tracker, twin.rules, row, arming[0]), found[:, 4] > 0
        assert framed.sum() == count // twin.tracker.decimation
        np.testing.assert_array_equal(found[:, :2].T, wanted[:2])
        np.testing.assert_array_equal(found[framed, 2:4].T, np.array(wanted[2:])[:, framed])
        assert wanted.pulses.size > 3


def test_verilog_is_exported_from_a_preset(cli, tmp_path):
    options = ("--config", preset_path("mcnamara2022"), "--set", "stimulation.gate=none")
    code, printed = cli("export", "verilog", *options, "--channels", 64, "--out", tmp_path)
    assert (code, "37.88" in printed, "skips cycles" in printed) == (0, True, True)
    assert "module oscilltrack(" in (tmp_path / "oscilltrack.v").read_text()
