import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from phaseloop.recordings import open_recording
from phaseloop.rig.create import create_rig
from phaseloop.rig.doctor import examine
from phaseloop.rig.python_home import check_dll_folder
from phaseloop.settings import load_settings
from tests.support.signals import tone


def test_a_new_rig_passes_the_doctor(cli, tmp_path):
    folder = tmp_path / "Jürgen's rig & co"
    assert cli("init", folder, "--preset", "theta")[0] == 0
    assert load_settings(folder / "phaseloop.toml").phase.center_hz == 7
    code, printed = cli("doctor", folder)
    assert code == 0, printed
    assert "its helper starts" in printed
    assert "The editor opens" in printed


def test_the_chain_plays_the_given_recording(cli, tmp_path):
    np.save(tmp_path / "x.npy", tone(2, noise=0))
    assert cli("init", tmp_path, "--recording", tmp_path / "x.npy", "--rate", 1000)[0] == 0
    reader = next(ElementTree.parse(tmp_path / "signal_chain.xml").iter("PROCESSOR_PARAMETERS"))
    played = open_recording(reader.get("selected_file")).read(3000, 57_000, [1])[0]
    np.testing.assert_allclose(played, tone(2, 30_000, noise=0)[3000:57_000], atol=0.1)
    assert reader.get("end_time") == "00:00:02.000"


def test_init_loses_no_edits(tmp_path):
    create_rig(tmp_path, board=True)
    (tmp_path / "phaseloop.toml").write_text("# mine")
    assert "kept" in create_rig(tmp_path, board=True)["phaseloop.toml"]
    create_rig(tmp_path, board=True, force=True)
    assert (tmp_path / "phaseloop.toml").read_text() == "# mine"
    create_rig(tmp_path, "theta", board=True, force=True)
    assert (tmp_path / "phaseloop.toml.1.bak").read_text() == "# mine"


def node(name, parameters=""):
    return f'<SIGNALCHAIN><PROCESSOR pluginName="{name}"><PARAMETERS {parameters}/></PROCESSOR>'


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("closed_loop.py", "import oe_pyprocessor", "", "would abort"),
        ("closed_loop.py", "    role", "    def stop_recording(self): ...\n    role", "can crash"),
        (
            "closed_loop.py",
            "    role",
            "    def process(self, data): ...\n    role",
            "audio thread",
        ),
        ("closed_loop.py", "node.plugin", "node.gone", "does not load"),
        ("phaseloop.toml", "center_hz =", "centre_hz =", "Did you mean"),
        ("signal_chain.xml", f'home="{sys.base_prefix}"', 'home="VENV"', "virtual environment"),
        ("signal_chain.xml", f'home="{sys.base_prefix}"', 'home="nowhere"', "no Python in"),
        ("signal_chain.xml", "<SIGNALCHAIN>", node("Python Processor"), "2 Python Processors"),
        ("signal_chain.xml", "<SIGNALCHAIN>", node("Bandpass Filter"), "shifts the phase"),
        ("signal_chain.xml", "<SIGNALCHAIN>", node("Acq Board Output"), "100 ms"),
        ("signal_chain.xml", 'bufferSize="256"', 'bufferSize="1024"', "Shorten"),
    ],
)
def test_the_doctor_finds_each_trap(tmp_path, file, old, new, words):
    create_rig(tmp_path, board=True)
    list(check_dll_folder(Path(sys.base_prefix), make=True))
    (tmp_path / "pyvenv.cfg").touch()
    text = (tmp_path / file).read_text(encoding="utf-8")
    (tmp_path / file).write_text(text.replace(old, new.replace("VENV", str(tmp_path))), "utf-8")
    assert any(words in finding.text for finding in examine(tmp_path) if finding.level != "ok")
