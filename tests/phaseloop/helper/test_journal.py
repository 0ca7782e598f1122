import shutil

import pytest

from phaseloop.errors import UserError
from phaseloop.journal import read_journal, to_json
from phaseloop.system.folders import RigFolder
from tests.support.engines import make_engine, play, reasons, rises
from tests.support.signals import rhythm, tone


def test_a_journal_cut_anywhere_still_opens(tmp_path):
    engine = make_engine(rig=RigFolder(tmp_path / "phaseloop.toml"))
    play(engine, tone(4))
    path = engine.supervisor.journal.path
    whole, raw = read_journal(path).entries, path.read_bytes()
    assert whole[1:] == engine.entries[1:]
    for end in range(raw.index(b"\n"), len(raw), 37):
        (tmp_path / "cut").write_bytes(raw[:end] + b"\0\xff")
        entries = read_journal(tmp_path / "cut").entries if end > raw.index(b"\n") else []
        assert entries == whole[: raw[:end].count(b"\n")]


def test_pulses_wait_for_a_journal_that_cannot_be_written_and_nothing_is_lost(tmp_path):
    rig = RigFolder(tmp_path / "rig" / "phaseloop.toml")
    rig.config.parent.mkdir()
    rig.journals.write_text("a file in the folder's place")
    engine = make_engine(rig=rig)
    assert rises(play(engine, tone(5))[0]).size == 0
    assert reasons(engine, "fault") == {"journal_failed"}
    shutil.move(rig.journals, tmp_path / "elsewhere")
    assert rises(play(engine, tone(2))[0]).size > 5
    assert read_journal(engine.supervisor.journal.path).entries[1:] == engine.entries[1:]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no phaseloop journal"),
        ('{"type":"start","format":"phaseloop-journal","version":9}', "newer"),
    ],
)
def test_other_files_are_refused(tmp_path, text, words):
    (tmp_path / "j").write_text(text)
    with pytest.raises(UserError, match=words):
        read_journal(tmp_path / "j")


def test_entries_are_strict_json():
    assert to_json({"a": [float("nan"), 1.5]}) == b'{"a":[null,1.5]}'


def test_a_disarmed_rig_writes_no_refusals(tmp_path):
    rig = RigFolder(tmp_path / "phaseloop.toml")
    engine = make_engine({"stimulation.arm_on_start": False}, rig=rig)
    play(engine, rhythm(8))
    assert len(engine.of_type("refusal")) > 20
    assert not read_journal(engine.supervisor.journal.path).of_type("refusal")
