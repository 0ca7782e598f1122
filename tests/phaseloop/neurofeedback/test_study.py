import json
import re
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from phaseloop.errors import UserError
from phaseloop.neurofeedback.plan import Step
from phaseloop.neurofeedback.sham import ShamFeed
from phaseloop.neurofeedback.study import Study, allocate
from phaseloop.settings import load_settings
from phaseloop.system.folders import preset_path
from tests.support.sittings import SHORT, Sitting


@pytest.fixture
def make_study(data, tmp_path):
    return lambda name="study", seed=0: Study.create(
        tmp_path / name, 4, data / "signals/rest_eeg_500hz", 500, seed
    )


def seed_for(group):
    return next(seed for seed in range(99) if allocate(4, seed)[0] == group)


def balls(sitting):
    return [screen.ball for screen in sitting.screens if screen.phase == "result" and screen.ball]


@given(st.integers(2, 200), st.integers(0, 2**40))
def test_the_allocation_is_seeded_and_stays_balanced(participants, seed):
    groups = allocate(participants, seed)
    lead = np.cumsum([1 if group == "real" else -1 for group in groups])
    assert groups == allocate(participants, seed)
    assert (lead.size, abs(lead[-1])) == (participants, participants % 2)
    assert np.abs(lead).max() <= 2


def test_sham_is_another_persons_rest_with_its_own_raised_threshold(data):
    recordings = [(path, 500) for path in sorted((data / "signals/rest_eeg_500hz").glob("*.npy"))]
    settings = {"current": load_settings(preset_path("he2020"))}
    steps = [
        Step("trial", "current", 1, condition, 80) for condition in ("no_training", "training")
    ]
    feeds = [ShamFeed(recordings, [seed], settings, steps, 0.25) for seed in range(8)]
    assert len({feed.file for feed in feeds}) > 2
    assert all(0 <= feed.start_s < 5 for feed in feeds)
    x = np.load(data / "signals/rest_eeg_500hz" / feeds[0].file)[
        round(500 * feeds[0].start_s) : -1000
    ]
    windows = np.lib.stride_tricks.sliding_window_view(x, 250)[::125]
    filtered = signal.sosfiltfilt(
        signal.butter(2, [5, 85], "band", fs=500, output="sos"),
        signal.detrend(windows, type="constant"),
    )
    power = (np.abs(np.fft.rfft(filtered)[:, 9:11]) ** 2).mean(1)
    shown = [feeds[0](index, update) for index in (0, 1) for update in range(320)]
    expected = power[:640] / np.percentile(power, 75) / np.repeat([1, 1.2], 320)
    assert np.median(np.abs(shown / expected - 1)) < 0.05


@pytest.mark.parametrize("group", ["real", "sham"])
def test_only_real_feedback_depends_on_the_participant(make_study, tmp_path, group):
    studies = [make_study(name, seed_for(group)) for name in "ab"]
    one = Sitting(tmp_path, "he2019", SHORT, study=studies[0], skill=0.7, brain=1).run()
    other = Sitting(tmp_path, "he2019", SHORT, study=studies[1], skill=-0.7, brain=2).run()
    assert (balls(one) == balls(other)) == (group == "sham")
    assert [trial["score"] for trial in one.trials] != [trial["score"] for trial in other.trials]
    assert one.engine.of_type("burst")


def test_nothing_that_the_operator_sees_differs_between_the_groups(make_study, tmp_path):
    seen, shown = [], []
    for group in ("real", "sham"):
        shutil.rmtree(tmp_path / "study", ignore_errors=True)  # its path is in the journal
        study = make_study("study", seed_for(group))
        sitting = Sitting(tmp_path, "he2019", SHORT, study=study).run()
        files = {
            str(path.relative_to(study.folder)): path
            for path in study.folder.rglob("*")
            if path.is_file()
        }
        # Of a sealed text and a date, only the length shows.
        texts = {
            name: re.sub(
                rb'(gAAAA[\w=-]+|"key": "[^"]+|"time": ?"[^"]+)',
                lambda m: b"?" * len(m[0]),
                path.read_bytes(),
            )
            for name, path in files.items()
        }
        seen.append(
            (texts, sitting.edges, sitting.engine.entries, sitting.board.status(sitting.rig.now_s))
        )
        shown.append(balls(sitting))
    assert seen[0] == seen[1]
    assert shown[0] != shown[1]


def test_a_resumed_sham_session_shows_what_it_would_have(make_study, tmp_path):
    studies = [make_study(name, seed_for("sham")) for name in "ab"]
    whole = Sitting(tmp_path, "he2019", SHORT, study=studies[0]).run()
    Sitting(tmp_path, "he2019", SHORT, study=studies[1]).run(lambda task: task.index == 2)
    resumed = Sitting(tmp_path, "he2019", SHORT, study=Study(studies[1].folder)).run()
    paths = [
        [study.unseal(trial["sealed"]) for trial in own.trials]
        for study, own in zip(studies, (whole, resumed), strict=True)
    ]
    assert paths[0] == paths[1]


def test_a_missing_recording_stops_both_groups_alike(make_study, tmp_path):
    study, messages = make_study(), set()
    (study.folder / "sham" / "S03_C3.npy").unlink()
    for participant in study.participants:
        with pytest.raises(UserError) as raised:
            Sitting(tmp_path, "he2019", SHORT, participant, study=study)
        messages.add(str(raised.value))
    assert len(messages) == 1


def test_unblinding_is_explicit_and_logged(cli, data, tmp_path):
    folder, sham = tmp_path / "study", ("--sham", data / "signals/rest_eeg_500hz", "--rate", 500)
    assert (
        cli("study", "create", folder, "--participants", 4, *sham, "--seed", seed_for("sham"))[0]
        == 0
    )
    assert "not empty" in cli("study", "create", folder, "--participants", 4, *sham)[1]
    sitting = Sitting(tmp_path, "he2019", SHORT, study=Study(folder)).run()
    assert "P01 session-01: 4 trials, finished" in cli("study", "status", folder)[1]
    assert cli("study", "unblind", folder, "--yes")[0] != 0
    assert not (folder / "allocation.csv").exists()
    assert cli("study", "unblind", folder, "--by", "PI", "--reason", "done", "--yes")[0] == 0
    assert "P01,sham" in (folder / "allocation.csv").read_text()
    assert json.loads((folder / "log.jsonl").read_text().splitlines()[-1])["by"] == "PI"
    scores = np.loadtxt(sitting.session.folder / "shown.csv", delimiter=",", skiprows=1, usecols=1)
    assert set(scores) == {height for _, height in balls(sitting)}
