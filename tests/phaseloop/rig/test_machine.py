"""A rig on a computer that is not as the developer's."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from oscilltrack.kernels import compiled
from phaseloop.analysis.alignment.timeline import start_time
from phaseloop.errors import UserError
from phaseloop.rig import gui, python_home
from phaseloop.rig.create import create_rig
from phaseloop.rig.doctor import examine
from phaseloop.system.folders import RigFolder
from tests.support.hosts import wait_until


def test_a_python_without_condas_folder_is_given_it_or_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(python_home, "_WINDOWS", True)
    (tmp_path / "python.exe").touch()
    (found,) = python_home.check_python_home(tmp_path, tmp_path / "closed_loop.py")
    assert (found.level, str(tmp_path / "Library" / "bin") in found.text) == ("problem", True)
    (tmp_path / "Library").touch()
    assert next(python_home.check_dll_folder(tmp_path, make=True)).level == "problem"
    (tmp_path / "Library").unlink()
    assert next(python_home.check_dll_folder(tmp_path, make=True)).level == "ok"
    assert not list(python_home.check_dll_folder(tmp_path))


def test_a_folder_that_cannot_be_written_is_never_left_to_tempfile(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(UserError, match="Access is denied"):
        RigFolder(tmp_path / "phaseloop.toml").prepare()
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert compiled.compiler(tmp_path)(lambda x: x + 1)(1) == 2


def test_a_clock_from_before_1970_is_no_crash():
    started = start_time({"started": "1969-12-31T10:00:00"})
    assert started is None or started.year == 1969


def test_the_gui_and_its_python_processor_are_looked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(gui, "_usual_places", lambda: ([], tmp_path / "installed"))
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("OPEN_EPHYS_GUI", str(program := tmp_path / "open-ephys"))
    assert "not found" in gui.check_gui().text
    program.touch()
    with pytest.raises(UserError, match="Plugin Installer"):
        gui.start_gui(tmp_path)
    (tmp_path / "installed/python-processor.dll").mkdir(parents=True)
    assert gui.check_gui().level == "ok"


def test_a_rig_whose_environment_has_moved_says_what_to_run(tmp_path, monkeypatch):
    monkeypatch.setattr("phaseloop.rig.create.package_folders", lambda: ["gone"])
    create_rig(tmp_path, board=True, output="arduino")
    run = subprocess.run([sys.executable, "-IS", tmp_path / "closed_loop.py"], capture_output=True)
    assert b"README.txt" in run.stderr
    assert "init . --force --board --output arduino" in (tmp_path / "README.txt").read_text()


def test_an_editor_that_cannot_open_is_found_by_the_doctor(cli, tmp_path, monkeypatch):
    assert cli("init", tmp_path, "--board")[0] == 0
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen:configfile=missing")
    assert any("editor cannot open" in own.text for own in examine(tmp_path))


def test_an_editor_that_dies_is_reported(live, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen:configfile=missing")
    rig = live({"windows.open": True})
    wait_until(lambda: "editor has failed" in str(rig.client.status()["notices"]))
