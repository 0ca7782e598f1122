import numpy as np
import pytest

from phaseloop.settings import SettingsError
from tests.support.engines import make_engine, play, rises
from tests.support.signals import tone

LINES = {"stimulation.arm_on_start": False, "control.arm_line": 8}


def after(engine, *edges):
    for line, state in edges:
        engine.ttl(engine.samples, line, state)
    return rises(play(engine, tone(1))[0]).size


def calibrated(changes):
    engine = make_engine(changes)
    play(engine, tone(3))
    return engine


def test_one_line_arms_only_while_it_is_high():
    engine = calibrated(LINES)
    assert after(engine) == 0
    assert after(engine, (8, True)) > 0
    assert after(engine, (8, False)) == 0
    assert after(engine, (8, True), (8, False)) == 0


def test_a_disarm_line_wins_over_everything():
    engine = calibrated(LINES | {"control.disarm_line": 9})
    assert after(engine, (8, True), (8, False)) > 0
    assert after(engine, (9, True), (8, True)) == 0
    engine.supervisor.arm()
    assert after(engine) == 0
    assert after(engine, (9, False)) == 0


def test_lines_recalibrate_and_choose_a_phase():
    presets = {"control.preset_lines": "11-12", "control.preset_phases_deg": "45, -90"}
    engine = calibrated({"control.recalibrate_line": 10, **presets})
    after(engine, (12, True))
    assert engine.of_type("pulse")[-1]["target_deg"] == 270
    assert engine.of_type("settings")[0]["changes"] == {"stimulation.target_phase_deg": -90}
    assert after(engine, (10, True)) == 0


def test_a_change_is_whole_or_nothing_and_is_journalled_at_its_sample():
    engine = calibrated({})
    with pytest.raises(SettingsError):
        engine.supervisor.change({"stimulation.target_phase_deg": 90, "input.channel": 2})
    assert engine.setup.settings.stimulation.target_phase_deg == 0
    engine.supervisor.change({"stimulation.target_phase_deg": 90, "phase.center_hz": 18})
    assert after(engine) > 0
    assert [entry["sample"] for entry in engine.of_type("settings")] == [3000]


def test_a_new_channel_needs_a_new_baseline_and_a_new_output_disarms():
    engine, x = make_engine(channels=2), np.array([tone(4), tone(4, seed=1)])
    play(engine, x)
    engine.supervisor.change({"input.channel": 2})
    assert rises(play(engine, x)[0])[0] >= 7000
    engine.supervisor.change({"stimulation.line": 9})
    assert rises(play(engine, x)[0], 9).size == 0
