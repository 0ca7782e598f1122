"""What the first release offered and stored still works.

release_1.zip was written by commit 1de0e67: a rig and a study on the simulated brain, what that
code read back from them, and the output of support/interface.py.
"""

import functools
import importlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from phaseloop.journal import read_journal
from phaseloop.neurofeedback.study import Study
from phaseloop.settings import load_settings
from tests.support.interface import calls, interface


@pytest.fixture
def lab(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("release_1.zip"), tmp_path / "lab")
    return tmp_path / "lab"


def stored(lab, name):
    return json.loads((lab / f"{name}.json").read_bytes())


def test_every_name_flag_and_setting_is_still_there_and_takes_the_same_calls(lab):
    before, now = stored(lab, "interface"), interface()
    assert set(before["flags"]) <= set(now["flags"])
    assert set(before["settings"]) <= set(now["settings"])
    for name, was in before["names"].items():
        module, path = name.split(":")
        own = functools.reduce(getattr, path.split("."), importlib.import_module(module))
        if was:
            in_order, by_name, needed = calls(own)
            assert in_order[: len(was[0])] == was[0], name
            assert set(was[1]) <= {*in_order, *by_name}, name
            assert set(needed) <= set(was[2]), name


def test_a_rigs_settings_keep_their_values_and_its_bursts_their_envelope(lab):
    settings = load_settings(lab / "rig/phaseloop.toml")
    for section, values in stored(lab, "expected")["settings"].items():
        now = settings.model_dump()[section]
        assert values.items() <= now.items() if isinstance(values, dict) else values == now
    assert settings.burst.hindsight_ms == 0


def test_a_recording_is_matched_to_its_journal(lab, cli):
    expected, out = stored(lab, "expected"), lab / "report"
    (journal,) = lab.glob("rig/journals/*")
    assert len(read_journal(journal).entries) == expected["entries"]
    assert cli("report", lab / "rig/recordings/a", "--out", out)[0] == 0
    assert len(pd.read_csv(out / "pulses.csv")) == pytest.approx(expected["pulses"], abs=1)


def test_a_calibration_stands_in_for_the_baseline(lab, cli):
    (calibration,) = lab.glob("rig/calibrations/*")
    arguments = ("--set", f"calibration.file={calibration}", "--out", lab / "replay")
    assert cli("replay", lab / "rig/recordings/a", *arguments)[0] == 0
    assert pd.read_csv(lab / "replay/pulses.csv")["time_s"].min() < 3


def test_a_study_keeps_its_trials_and_groups(lab, cli):
    expected, study = stored(lab, "expected"), Study(lab / "study")
    study.unblind("A", "The study has ended")
    assert {name: study.group_of(name) for name in study.participants} == expected["groups"]
    assert cli("report", lab / "study", "--out", lab / "report")[0] == 0
    assert pd.read_csv(lab / "report/trials.csv")["score"].tolist() == expected["scores"]
