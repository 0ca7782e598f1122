import json
import subprocess
import sys

import numpy as np
import pytest

from phaseloop.node.setup import ROLES
from phaseloop.system.folders import bundled
from tests.support.hosts import write_settings
from tests.support.signals import rhythm

pytestmark = pytest.mark.skipif(
    sys.platform == "darwin" or sys.version_info >= (3, 12),
    reason="needs Linux or Windows, and Python < 3.12",
)

ORDINARY_KERNEL = """
import numba

@numba.njit("f4(f4[:, ::1])")
def first(data):
    return data[0, 0]

class PyProcessor:
    def __init__(self, *arguments): ...
    def process(self, data): first(data)
"""
SLEEPER = """
import time

class PyProcessor:
    def __init__(self, *arguments): ...
    def process(self, data): time.sleep(0.02)
    def stop_recording(self): ...
"""


def host(script, folder, x):
    np.save(folder / "x.npy", x)
    command = [sys.executable, "-m", "tests.support.strict_host", script, folder / "x.npy", "30000"]
    return subprocess.run(command, capture_output=True, text=True, cwd=bundled("plugins").parent)


@pytest.mark.parametrize(
    "role",
    [pytest.param(role, marks=[pytest.mark.slow] * (role != "closed_loop")) for role in ROLES],
)
def test_plugins_neither_freeze_nor_let_go_of_the_gil(role, tmp_path, monkeypatch):
    changes = {"calibration.seconds": 2, "phase.phase_channel": 2}
    monkeypatch.setenv("PHASELOOP_CONFIG", str(write_settings(tmp_path, changes)))
    x = np.tile(rhythm(24, 30_000), (2, 1))
    x[0, 90_000:90_003] = np.nan, np.inf, 3e38
    outcome = json.loads(host(bundled("plugins") / f"{role}.py", tmp_path, x).stdout)
    assert outcome["imports_binding"]
    assert (outcome["gil_releases"], outcome["racing_hooks"], outcome["errors"]) == (0, [], [])
    assert outcome["edges"]


def test_an_ordinary_kernel_freezes_the_host(tmp_path):
    (tmp_path / "ordinary.py").write_text(ORDINARY_KERNEL)
    run = host(tmp_path / "ordinary.py", tmp_path, np.zeros((1, 2000)))
    assert run.returncode != 0
    assert "Timeout" in run.stderr


def test_other_mistakes_are_seen(tmp_path):
    (tmp_path / "sleeper.py").write_text(SLEEPER)
    outcome = json.loads(host(tmp_path / "sleeper.py", tmp_path, np.zeros((1, 4000))).stdout)
    assert outcome["gil_releases"] > 0
    assert outcome["racing_hooks"] == ["stop_recording"]
    assert not outcome["imports_binding"]
