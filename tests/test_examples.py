import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.hosts import journal_entries, wait_until
from tests.support.recorded import stimulated
from tests.support.signals import miss_deg

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


def test_the_position_gate_follows_the_tracker_and_dies_closed(live):
    rig = live({"state.leases": "position"})
    rig.client.arm()
    command = [sys.executable, EXAMPLES / "position_gate.py", rig.config, "0"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as program,
        socket.socket(type=socket.SOCK_DGRAM) as tracker,
    ):

        def until(reason, position):
            def send():
                tracker.sendto(position, ("127.0.0.1", port))
                time.sleep(0.02)

            wait_until(lambda: rig.client.status()["reason"] == reason, send)

        try:
            port = int(program.stdout.readline().split()[-1])
            assert rig.client.status()["pulses"] == 0
            for outside in (b"90 10", b"lost", b"nan nan"):
                until("firing", b"55 45")
                until("no_lease", outside)
            until("firing", b"55 45")
        finally:
            program.kill()
    wait_until(lambda: rig.client.status()["reason"] == "no_lease")
    time.sleep(0.3)
    pulses = rig.client.status()["pulses"]
    time.sleep(0.7)
    assert rig.client.status()["pulses"] == pulses
    assert rig.client.status()["armed"]


@pytest.mark.parametrize("best_deg", [10, 130, 200, 300])
def test_the_staircase_finds_the_lowest_power(best_deg):
    staircase = runpy.run_path(EXAMPLES / "staircase.py")["staircase"]
    found = staircase(lambda target: 2 - np.cos(np.radians(target - best_deg)), 0.0)
    assert abs(miss_deg(found, best_deg)) < 25


def test_the_staircase_stimulates_at_the_target_that_it_measures(live):
    measure = runpy.run_path(EXAMPLES / "staircase.py")["measure"]
    rig = live({"state.leases": "staircase"})
    rig.client.arm()
    wait_until(lambda: measure(rig.client, 135, 1) > 100 and rig.client.status()["pulses"])
    pulses = wait_until(lambda: journal_entries(rig.config.parent, "pulse"))
    assert {own["target_deg"] for own in pulses} == {135}


def test_pynapple_finds_the_target_in_an_exported_session(tmp_path, cli):
    rig = stimulated(tmp_path, 25, {"stimulation.target_phase_deg": 120}, artefact_uv=0, kick_uv=0)
    assert cli("report", rig.save(), "--nwb", "--out", tmp_path / "out")[0] == 0
    read = runpy.run_path(EXAMPLES / "read_in_pynapple.py")["pulse_phases"]
    phases = read(str(tmp_path / "out" / "session.nwb")).d
    assert abs(len(phases) - len(rig.landings_s)) <= 1
    assert abs(miss_deg(np.angle(np.exp(1j * np.radians(phases)).mean(), deg=True), 120)) < 15
