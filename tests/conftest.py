import contextlib
import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

from phaseloop.cli import main
from phaseloop.client import Client
from phaseloop.simulation.live import LiveRig
from tests.support.hosts import Host, wait_until, write_settings

if not os.environ.get("OPEN_EPHYS_GUI"):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    if windows := os.environ.get("WINDIR"):  # off screen, Qt finds no fonts there by itself
        os.environ.setdefault("QT_QPA_FONTDIR", os.path.join(windows, "Fonts"))
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items if not os.environ.get("PHASELOOP_THOROUGH") else ():
        every, test = item.get_closest_marker("every"), (item.path, item.originalname)
        if item.get_closest_marker("slow") or (every and cases[test] % every.args[0]):
            item.add_marker(pytest.mark.skip("PHASELOOP_THOROUGH is not set"))
        cases[test] += 1


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = os.environ.get("PHASELOOP_DATA")
    if not folder:
        pytest.skip("PHASELOOP_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch):
    monkeypatch.delenv("PHASELOOP_CONFIG", raising=False)


@pytest.fixture
def cli(capsys):
    """Runs the command line; returns its exit code and all that it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return ended.value.code, printed.out + printed.err

    return run


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """Writes settings, and loads plugins that read them: `rig(changes, role, channels, rate)`."""
    folder, hosts = tmp_path / "my rig é", []
    folder.mkdir()

    def load(changes=None, *arguments):
        monkeypatch.setenv("PHASELOOP_CONFIG", str(write_settings(folder, changes)))
        hosts.append(Host(*arguments))
        return hosts[-1]

    load.folder = folder
    yield load
    for host in hosts:
        host.plugin.close()


@pytest.fixture
def live(tmp_path):
    """`live(changes, role)` runs a real plugin and helper on a simulated brain, in real time."""
    with contextlib.ExitStack() as stack:

        def start(changes=None, role="closed_loop", folder=tmp_path):
            usual = {"output.clock": "host", "calibration.seconds": 1.5}
            usual |= {"stimulation.arm_on_start": False, "input.artefact_sd": 100}
            config = write_settings(folder, usual | (changes or {}))
            running = stack.enter_context(LiveRig(config, role))
            running.config, running.client = config, stack.enter_context(Client(config))
            wait_until(lambda: running.client.status()["calibration"])
            return running

        yield start
