import numpy as np
import pytest

from phaseloop.settings import load_settings
from tests.support.signals import rhythm


@pytest.fixture
def calibrate(cli, tmp_path):
    settings = tmp_path / "phaseloop.toml"
    settings.write_text("# my rig\n[phase]\ncenter_hz = 50  # a guess\n[burst]\ncenter_hz = 40\n")

    def run(*arguments):
        return cli("calibrate", *arguments, "--write", settings, "--out", tmp_path / "band.html")

    run.settings = settings
    return run


@pytest.mark.parametrize("runs", [["03"], ["03", "07", "11"]])
def test_s001_has_a_contralateral_band(calibrate, data, runs):
    code, printed = calibrate(*(data / f"signals/cued_movement/S001R{run}.edf" for run in runs))
    assert code == 0
    assert "(left hand): contralateral beta falls reliably at C4" in printed
    assert "(right hand): contralateral beta falls reliably at C3" in printed
    settings = load_settings(calibrate.settings)
    assert settings.input.channel in (9, 13)
    assert 13 <= settings.phase.center_hz <= 30
    assert (settings.phase.half_width_hz, settings.burst.center_hz) == (2, 0)
    assert "# a guess" in calibrate.settings.read_text()


def test_s003_has_none_at_c3_and_its_settings_stay(calibrate, data):
    before = calibrate.settings.read_text()
    code, printed = calibrate(data / "signals/cued_movement/S003R03.edf", "--channels", "C3")
    assert code == 1
    assert "no reliable fall in contralateral beta at C3" in printed
    assert calibrate.settings.read_text() == before


def test_rest_finds_the_peak_that_only_a_bipolar_pair_shows(calibrate, tmp_path):
    random = np.random.default_rng(0)
    x = 500 * random.standard_normal(60_000) + 20 * random.standard_normal((4, 60_000))
    x[3] += rhythm(60, hz=24) / 4
    np.save(tmp_path / "lead.npy", x)
    assert calibrate(tmp_path / "lead.npy", "--rate", 1000)[0] == 0
    settings = load_settings(calibrate.settings)
    assert (settings.input.channel, settings.input.reference_channel) == (3, 4)
    assert settings.phase.center_hz == pytest.approx(24, abs=1.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--cue", "go"], '"T1" (8)'), (["--channels", "C9"], "Choose from: Fc5")],
)
def test_wrong_names_get_the_right_ones(calibrate, data, options, words):
    code, printed = calibrate(data / "signals/cued_movement/S001R03.edf", *options)
    assert code == 1
    assert words in printed
