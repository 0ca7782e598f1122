import json

import numpy as np
import pytest

from phaseloop.recordings import open_recording
from phaseloop.replay import replay
from phaseloop.settings import load_settings
from tests.support.engines import landings
from tests.support.signals import RECORDINGS, TARGETS, landed_deg, miss_deg, offline, rhythm, score


@pytest.mark.parametrize(
    ("name", "worst_deg", "least_rate", "worst_trace_deg"),
    [("m1", 27, 2.2, 40), ("theta", 20, 2.6, 16), ("alpha", 23, 5.0, 21.5)],
)
def test_accuracy_on_real_recordings(data, name, worst_deg, least_rate, worst_trace_deg):
    file, rate, center, half_width = RECORDINGS[name]
    recording = open_recording(data / "signals" / file, rate)
    truth, scores = offline(np.load(recording.path), rate, center, half_width), []
    for target in TARGETS:
        band = {"phase.center_hz": center, "phase.half_width_hz": half_width}
        engine = replay(
            recording, load_settings(None, {**band, "stimulation.target_phase_deg": target})
        )
        scores.append(score(landings(engine), truth, rate, target))
    error, pulse_rate = np.mean(scores, axis=0)
    assert error <= worst_deg
    assert pulse_rate >= least_rate
    frames = engine.frames[30 * rate :]
    true_deg = landed_deg(frames["sample"] / rate, truth, rate)
    assert (
        np.abs(miss_deg(np.angle(frames["estimate"], deg=True), true_deg)).mean() <= worst_trace_deg
    )


@pytest.fixture
def run(cli, tmp_path):
    def replay_to(name, x, *options):
        np.save(tmp_path / "a &.npy", x)
        quick = ("--rate", 5000, "--set", "calibration.seconds=5", "--traces")
        code, printed = cli(
            "replay", tmp_path / "a &.npy", *quick, *options, "--out", tmp_path / name
        )
        assert code == 0, printed
        return tmp_path / name

    return replay_to


def test_replay_is_deterministic_causal_and_blind_to_blocks(run):
    x = rhythm(12, 5000)
    whole, again, short = run("whole", x), run("again", x), run("short", x[:45_000])
    for path in whole.iterdir():
        assert path.read_bytes() == (again / path.name).read_bytes()
    rows = (short / "pulses.csv").read_text().splitlines()
    assert len(rows) > 5
    assert (whole / "pulses.csv").read_text().splitlines()[: len(rows)] == rows
    traces = np.load(whole / "traces.npz")
    for other in (short, run("other blocks", x, "--block-ms", 7.7)):
        for name in ("time_s", "phase_deg", "amplitude"):
            values = np.load(other / "traces.npz")[name]
            np.testing.assert_array_equal(values, traces[name][: values.size])
    assert "a &amp;.npy" in (whole / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "x", [rhythm(2, 5000), np.zeros(50_000), np.full(50_000, np.nan), np.ones(2)]
)
def test_a_run_without_pulses_says_why(run, x):
    summary = json.loads((run("out", x) / "summary.json").read_text())
    assert summary["pulses"] == 0
    assert summary["warnings"]


@pytest.mark.slow
def test_a_last_short_block_raises_no_pulse_of_its_own(run):
    x = rhythm(8, 5000)
    rows = (run("whole", x) / "pulses.csv").read_text().splitlines()
    for end in range(39_000, 39_116, 23):
        cut_rows = (run("cut", x[:end]) / "pulses.csv").read_text().splitlines()
        assert rows[: len(cut_rows)] == cut_rows


def test_open_ephys_binary(data):
    for level in ("", "Record Node 110/experiment1/recording1/structure.oebin"):
        recording = open_recording(data / "formats/openephys_1.0" / level)
        assert (recording.rate_hz, recording.samples, len(recording.edges())) == (
            30_000,
            185_832,
            75,
        )
    marks = np.flatnonzero(np.abs(recording.read(0, recording.samples, [4])[0]) > 100)
    assert [edge.sample for edge in recording.edges() if edge[1:] == (1, True)] == marks.tolist()


def test_several_streams_are_listed(cli, data, tmp_path):
    arguments = ("replay", data / "formats/openephys_0.6", "--out", tmp_path)
    code, printed = cli(*arguments)
    assert code == 1
    assert "--stream 2" in printed
    assert cli(*arguments, "--stream", 2, "--set", "calibration.seconds=1")[0] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--rate"),
        (["--rate", 50], "100 to 40000"),
        (["--rate", 1000, "--block-ms", 0], "--block-ms"),
        (["--rate", 1000, "--set", "phase.centre_hz=9"], "Did you mean phase.center_hz"),
        (["--rate", 1000, "--config", "[red]none.toml"], "[red]none.toml"),
    ],
)
def test_bad_arguments(cli, tmp_path, options, words):
    np.save(tmp_path / "x.npy", rhythm(1))
    code, printed = cli("replay", tmp_path / "x.npy", *options, "--out", tmp_path / "out")
    assert code == 1
    assert words in printed


def test_demo(cli, tmp_path):
    assert cli("demo", "--out", tmp_path, "--seconds", 20)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["pulses"] > 40
    assert summary["error_deg"] < 30
    assert (tmp_path / "report.html").exists()
