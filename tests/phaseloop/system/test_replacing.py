import sys
from pathlib import Path

import numpy as np
import pytest

from phaseloop.settings.saving import save_changes
from phaseloop.system.replacing import replacing_files
from tests.support.signals import rhythm


def contents(folder):
    return {own.name: own.read_bytes() for own in folder.iterdir()}


@pytest.fixture
def hold_open(monkeypatch):
    """As Excel does. Only Windows then refuses to move the file, so elsewhere that is staged."""
    files, rename = [], Path.rename

    def refusing(self, target):
        if any(self == Path(own.name) for own in files):
            raise PermissionError(13, "In use", str(target))
        return rename(self, target)

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "rename", refusing)
    yield lambda path: files.append(path.open("rb"))
    for own in files:
        own.close()


@pytest.mark.parametrize(
    ("command", "held"), [("replay", "pulses.csv"), ("report", "summary.json")]
)
def test_with_a_result_open_nothing_is_replaced_and_that_file_is_named(
    cli, tmp_path, hold_open, command, held
):
    out = tmp_path / "out"
    for seconds in (3, 4):
        np.save(tmp_path / "x.npy", rhythm(seconds))
        code, printed = cli(command, tmp_path / "x.npy", "--rate", 1000, "--out", out)
        if seconds == 3:
            before = contents(out)
            hold_open(out / held)
    assert (code, contents(out)) == (1, before)
    assert f"{out / held}:" in printed


def test_a_run_that_fails_as_it_writes_leaves_the_last_one(tmp_path):
    (tmp_path / "a").write_text("old")

    def fail():
        with replacing_files(tmp_path, ["a"]) as draft:
            (draft / "b").write_text("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert contents(tmp_path) == {"a": b"old"}


def test_a_read_only_file_is_named_and_gets_no_draft(tmp_path):
    (path := tmp_path / "phaseloop.toml").write_text("")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*phaseloop\.toml"):
        save_changes(path, {"phase.center_hz": 20})
    assert contents(tmp_path) == {"phaseloop.toml": b""}
