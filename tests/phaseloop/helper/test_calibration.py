import numpy as np
import pytest

from phaseloop.analysis.runs.scoring import ScoredRun
from phaseloop.settings import SettingsError
from phaseloop.system.folders import RigFolder
from tests.support.engines import make_engine, play, reasons, rises
from tests.support.signals import rhythm, tone


@pytest.fixture
def saved(tmp_path):
    rig = RigFolder(tmp_path / "phaseloop.toml")
    engine = make_engine({"calibration.seconds": 5}, rig=rig)
    play(engine, rhythm(8))
    return rig, engine


def test_a_saved_calibration_needs_no_baseline(saved):
    rig, first = saved
    fitted = first.of_type("calibration")[0]
    engine = make_engine({"calibration.file": fitted["file"]}, rig=rig)
    assert rises(play(engine, rhythm(8, seed=1))[0])[0] < 1000
    assert engine.of_type("calibration")[0]["gate_amplitude"] == fitted["gate_amplitude"]


def test_a_calibration_that_does_not_fit_is_refused(saved):
    rig, first = saved
    named = {"calibration.file": first.of_type("calibration")[0]["file"]}
    with pytest.raises(SettingsError, match="taken at 1000 Hz"):
        make_engine(named, rate=500, rig=rig)
    with pytest.raises(SettingsError, match=r"input\.channel = 1"):
        make_engine({**named, "input.channel": 2}, channels=2, rig=rig)
    with pytest.raises(SettingsError, match="no such file"):
        make_engine({"calibration.file": "other.npz"}, rig=rig)
    path = rig.calibrations / named["calibration.file"]
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(SettingsError, match="damaged"):
        make_engine(named, rig=rig)


@pytest.mark.parametrize("required", [False, True])
def test_an_empty_band_is_reported_with_the_true_peak(required):
    engine = make_engine({"calibration.seconds": 20, "calibration.require_rhythm": required})
    pulses = rises(play(engine, tone(24, hz=31, amplitude=10, noise=10))[0])
    assert "try phase.center_hz = 31" in engine.of_type("warning")[0]["message"]
    assert (pulses.size == 0) == required


def test_a_bad_baseline_is_taken_again():
    engine, x = make_engine(), tone(9)
    x[:2000] = 0
    assert rises(play(engine, x)[0])[0] >= 6000
    assert "new baseline" in engine.of_type("warning")[0]["message"]


def test_an_artefact_in_the_baseline_does_not_move_the_gate():
    gates, x = [], rhythm(21)
    for spike in (0, 1e5):
        x[9000:9010] += spike
        engine = make_engine({"calibration.seconds": 20})
        play(engine, x)
        gates.append(engine.of_type("calibration")[0]["gate_amplitude"])
    assert gates[1] == pytest.approx(gates[0], rel=0.05)


@pytest.mark.parametrize("estimator", ["predictive", "oscilltrack"])
@pytest.mark.every(2)
def test_the_expected_error_comes_true(estimator):
    changes = {
        "calibration.seconds": 30,
        "stimulation.gate": "amplitude",
        "phase.estimator": estimator,
    }
    engine = make_engine(changes)
    play(engine, rhythm(150))
    summary = ScoredRun(engine).summary
    assert summary["calibration"]["expected_error_deg"] == pytest.approx(
        summary["error_deg"], abs=4
    )


def test_a_baseline_under_deep_brain_stimulation_gives_no_pulse(data):
    engine = make_engine({"calibration.seconds": 30})
    x = np.load(data / "signals/parkinson_stn_dbs_on_1000hz.npy")
    assert rises(play(engine, x)[0]).size == 0
    assert reasons(engine, "fault") == {"interference"}
