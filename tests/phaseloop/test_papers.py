"""Bursts as events, and presets that do what their papers did."""

import numpy as np
import pytest

from burstdetect import intervals, score_events
from phaseloop.errors import UserError
from phaseloop.helper.fitting.outlook import pace_advice
from phaseloop.neurofeedback.plan import experiment_plan
from phaseloop.neurofeedback.sham import ShamFeed, check_lengths
from phaseloop.recordings import ArrayRecording
from phaseloop.replay import replay
from phaseloop.settings import load_settings
from phaseloop.settings.saving import save_changes
from phaseloop.simulation.rig import Timing, simulated_rig
from phaseloop.system.folders import preset_path
from tests.support.desk import Rig
from tests.support.signals import offline, rhythm
from tests.support.stimulators import real_case


@pytest.mark.parametrize(("name", "f1", "lag_s"), [("m1", 0.73, 0.046), ("alpha", 0.72, 0.08)])
def test_a_true_burst_is_found_about_once(data, tmp_path, name, f1, lag_s):
    x, rate, band = real_case(data, name)
    level, unseen = np.abs(offline(x, rate, *band.values())), slice(31 * rate, -rate)
    true_s = intervals((level > np.percentile(level[: 30 * rate], 75))[unseen]) / rate
    outcome = replay(ArrayRecording(tmp_path, x[None], rate), load_settings(None, band))
    found_s = intervals(outcome.frames["bursting"][unseen] != 0) / rate
    found = score_events(found_s, true_s[np.diff(true_s)[:, 0] >= 0.1])
    assert (found.f1 >= f1, found.recall >= 0.95, found.lag_s <= lag_s) == (True, True, True)


@pytest.mark.parametrize(
    ("stored", "hindsight_ms"),
    [
        ("", 40),
        ("burst.off_ratio = 1.0", 0),
        ("burst.off_ratio = 0", 40),
        ("burst.min_gap_ms = 9", 0),
    ],
)
def test_a_file_that_names_its_burst_rules_keeps_its_envelope(tmp_path, stored, hindsight_ms):
    (path := tmp_path / "phaseloop.toml").write_text(stored)
    assert load_settings(path).burst.hindsight_ms == hindsight_ms
    save_changes(path, {"burst.min_duration_ms": 30})
    assert load_settings(path).burst.hindsight_ms == hindsight_ms


@pytest.mark.parametrize("target_deg", [0, 180])
@pytest.mark.every(2)
def test_mcnamaras_preset_fires_at_the_papers_rate(target_deg):
    changes = {"stimulation.arm_on_start": True, "stimulation.target_phase_deg": target_deg}
    rig = simulated_rig(load_settings(preset_path("mcnamara2022"), changes), timing=Timing(5.8))
    rig.run(60)
    assert 21 <= (np.array(rig.landings_s) > 35).sum() / 25 <= 26.1


def test_a_rig_that_cannot_keep_up_says_so_before_arm():
    rig = Rig({"stimulation.trigger": "phase", "phase.center_hz": 38})
    rig.run(1.5)
    assert not rig.status["armed"]
    assert "cannot keep up with 38 Hz" in rig.status["why"]
    assert not pace_advice(load_settings(preset_path("mcnamara2022")), 0.0058)
    assert not pace_advice(load_settings(None), 0.0058)


def test_a_sham_recording_that_would_repeat_is_refused(tmp_path):
    settings = load_settings(preset_path("he2020"))
    for seconds in (120, 600):
        np.save(tmp_path / f"{seconds}.npy", rhythm(seconds))
    check_lengths([(tmp_path / "600.npy", 1000)], settings)
    with pytest.raises(UserError, match=r"120\.npy holds 1\d\d s"):
        check_lengths([(tmp_path / "600.npy", 1000), (tmp_path / "120.npy", 1000)], settings)


@pytest.mark.parametrize(("method", "power"), [("window_power", 1), ("envelope", 2)])
def test_the_shams_threshold_is_a_fifth_higher_in_power(tmp_path, method, power):
    settings = load_settings(preset_path("he2019"), {"burst.method": method})
    np.save(tmp_path / "rest.npy", rhythm(60))
    steps = experiment_plan(settings.neurofeedback, 0)
    firsts = [next(own for own in steps if own.condition == n) for n in ("no_training", "training")]
    plain, raised = (
        ShamFeed([(tmp_path / "rest.npy", 1000)], 0, {own.hemisphere: settings}, [own], 0.25)(0, 3)
        for own in firsts
    )
    assert (plain / raised) ** power == pytest.approx(1.2)
