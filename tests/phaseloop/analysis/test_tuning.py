import json

import numpy as np
import pandas as pd
import pytest

from phaseloop.analysis.tuning import search
from phaseloop.settings import load_settings
from tests.support.signals import rhythm


@pytest.fixture
def pilot(tmp_path):
    np.save(tmp_path / "pilot.npy", rhythm(30, 500, 20))
    config = tmp_path / "phaseloop.toml"
    config.write_text('# mine\n[phase]\nestimator = "zero_crossing"\n[calibration]\nseconds = 10\n')
    return tmp_path / "pilot.npy", "--rate", 500, "--out", tmp_path / "out", "--config", config


def test_poor_settings_are_replaced_by_what_wins_on_unseen_data(cli, pilot, monkeypatch):
    monkeypatch.setattr(search, "_BLOCKS_MS", (11.6, 46.4))
    code, printed = cli("tune", *pilot, "--write")
    assert code == 0, printed
    summary = json.loads((pilot[4] / "summary.json").read_text())
    assert summary["choice"]["checking_error_deg"] < summary["present"]["checking_error_deg"]
    assert (
        summary["choice"]["choosing_pulses_per_s"]
        >= 0.9 * summary["present"]["choosing_pulses_per_s"]
    )
    assert load_settings(pilot[-1]).phase.estimator != "zero_crossing"
    assert pilot[-1].read_text().startswith("# mine")
    trials = pd.read_csv(pilot[4] / "trials.csv")
    assert trials["center_hz"].max() == pytest.approx(20, abs=1.5)
    short, long = trials.query("compares == 'blocks' and mode == 'block_edge'")[
        "checking_pulses_per_s"
    ]
    assert short > 2 * long


def test_a_pilot_that_is_too_short_says_how_long_it_must_be(cli, pilot):
    code, printed = cli("tune", *pilot, "--seconds", 20)
    assert (code, "10 s baseline and 17 s more" in printed) == (1, True)
