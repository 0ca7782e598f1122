import pytest

from phaseloop.settings import Settings, SettingsError, load_settings, parse_changes
from phaseloop.settings.describe import reference_tables, template
from phaseloop.system.folders import bundled, preset_names, preset_path
from tests.support.engines import make_setup


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_however_notepad_saves_it(tmp_path, encoding, newline):
    path = tmp_path / "phaseloop.toml"
    path.write_bytes(
        "[phase]\ncenter_hz = 21 # ± 5 Hz, µV\n".replace("\n", newline).encode(encoding)
    )
    assert load_settings(path).phase.center_hz == 21


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[phase]\ncentre_hz = 20", ["phase.centre_hz = 20", "Did you mean phase.center_hz?"]),
        ("[phas]\ncenter_hz = 20", ["[phas]", "Did you mean [phase]?"]),
        ("center_hz = 20", ["Did you mean phase.center_hz?"]),
        ("[phase]\nlatency_ms = 3", ["Did you mean output.latency_ms?"]),
        ("[phase]\ncenter_hz = -3", ["phase.center_hz = -3", "from 0.5 to 200 Hz"]),
        ("[phase]\ncenter_hz = nan", ["phase.center_hz = nan"]),
        ("[phase]\ncenter_hz = '17'", ["without quotes"]),
        ("[phase]\ncenter_hz = 17,5", ["line 2", "with a point"]),
        ("[phase]\ncenter_hz = 17 Hz", ["line 2", "without its unit"]),
        ("[phase]\ncenter_hz = 4", ["phase.half_width_hz = 5", "less than"]),
        ("[phase]\nestimator = 'predictiv'", ['Did you mean "predictive"?']),
        ("[phase]\nestimator = predictive", ["in quotes"]),
        ("[phase]\ncenter_hz = 17\ncenter_hz = 18", ["center_hz", "once"]),
        ("[input]\nchannel = true", ["input.channel = true", "whole number"]),
        ('[calibration]\nfile = "C:\\Users\\a.npz"', ["single quotes"]),
        ("phase = 3", ["[phase]"]),
        ("version = 2", ["Update phaseloop"]),
    ],
)
def test_mistakes_name_file_key_value_and_remedy(tmp_path, text, words):
    path = tmp_path / "phaseloop.toml"
    path.write_text(text)
    with pytest.raises(SettingsError) as raised:
        load_settings(path)
    assert [word for word in [str(path), *words] if word not in str(raised.value)] == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"input.channel": 9}, "input.channel = 9: the stream has 4 channels"),
        ({"phase.phase_channel": 1}, "would be overwritten"),
        ({"phase.phase_channel": 2, "phase.amplitude_channel": 2}, "would be overwritten"),
        ({"phase.center_hz": 70}, "must end below 72 Hz"),
        ({"stimulation.gate": "ttl", "stimulation.gate_line": 1}, "stimulation.line too"),
        ({"stimulation.trigger": "phase_channel"}, "needs stim_output.py"),
    ],
)
def test_settings_must_suit_the_stream(changes, words):
    with pytest.raises(SettingsError, match=words):
        make_setup(changes, channels=4, rate=160)


def test_a_missing_file_points_to_the_one_notepad_renamed(tmp_path):
    (tmp_path / "phaseloop.toml.txt").touch()
    with pytest.raises(SettingsError, match=r"Rename phaseloop\.toml\.txt"):
        load_settings(tmp_path / "phaseloop.toml")


def test_command_line_changes():
    changes = parse_changes(
        ["stimulation.gate=none", "phase.center_hz = 20", "calibration.file=12"]
    )
    assert changes == {"stimulation.gate": "none", "phase.center_hz": 20, "calibration.file": "12"}


@pytest.mark.parametrize("name", preset_names())
def test_a_presets_template_reads_back(tmp_path, name):
    settings = load_settings(preset_path(name))
    (tmp_path / "t.toml").write_text(template(settings), encoding="utf-8")
    assert load_settings(tmp_path / "t.toml") == settings


def test_the_beta_preset_is_the_defaults():
    assert load_settings(preset_path("beta")) == Settings()


def test_the_manual_lists_todays_settings():
    """To update it: python -m phaseloop.settings.describe docs/settings.md"""
    page = bundled("config").parent / "docs" / "settings.md"
    assert reference_tables() in page.read_text(encoding="utf-8")


def test_a_choice_may_be_in_capitals():
    assert load_settings(None, {"output.mode": "Timed"}).output.mode == "timed"
