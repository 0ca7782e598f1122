import json
import subprocess
import sys
import time

import numpy as np
import pytest

from phaseloop.settings import SettingsError
from phaseloop.system.folders import bundled
from phaseloop.system.processes import Watch
from tests.support.engines import rises
from tests.support.hosts import journal_entries, wait_until, write_settings
from tests.support.signals import tone

KILLABLE_GUI = """
import json, sys, time
from tests.support.hosts import Host
from tests.support.signals import tone
host = Host().start()
host.calibrate(tone(3))
host.feed(tone(3))
print(json.dumps([host.plugin.session.helper.pid, host.edges]), flush=True)
time.sleep(100)
"""
LOADED_MODULES = """
import sys, phaseloop.node.plugin
print(*sys.modules)
"""


def test_every_pulse_is_journalled(rig):
    host = rig().start()
    host.calibrate(tone(3))
    host.feed(tone(4))
    host.plugin.close()
    pulses = journal_entries(rig.folder, "pulse")
    assert [pulse["sample"] for pulse in pulses] == rises(host.edges).tolist() != []
    assert journal_entries(rig.folder, "start")[0]["settings"]["calibration"]["seconds"] == 3
    saved = journal_entries(rig.folder, "calibration")[0]["file"]
    assert (rig.folder / "calibrations" / saved).exists()


def test_process_is_one_compiled_call(rig):
    host, called = rig().start(), []
    host.calibrate(tone(3))
    blocks = tone(2.3).reshape(-1, 1, 23)

    def note(frame, event, function):
        if event in ("call", "c_call"):
            called.append(frame.f_code.co_name if event == "call" else function.__name__)

    sys.setprofile(note)
    for block in blocks:
        host.plugin.process(block)
    sys.setprofile(None)
    assert host.edges
    assert set(called) <= {
        "process",
        "perf_counter",
        "step",
        "add_python_event",
        "append",
        "setprofile",
    }


def test_without_the_helper_there_is_no_pulse_until_acquisition_restarts(rig):
    host = rig().start()
    host.calibrate(tone(3))
    host.feed(tone(2))
    host.let_helper_catch_up()
    host.plugin.session.helper.kill()
    time.sleep(1)
    before = rises(host.edges).size
    host.feed(tone(3))
    assert rises(host.edges).size == before == len(journal_entries(rig.folder, "pulse")) > 0
    host.start().calibrate(tone(3))
    host.feed(tone(2))
    assert rises(host.edges).size > 5


def test_the_helper_outlives_a_killed_gui_only_to_finish_the_journal(tmp_path, monkeypatch):
    monkeypatch.setenv("PHASELOOP_CONFIG", str(write_settings(tmp_path)))
    command, checkout = [sys.executable, "-c", KILLABLE_GUI], bundled("plugins").parent
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=checkout) as gui:
        helper_pid, edges = json.loads(gui.stdout.readline())
        helper = Watch(helper_pid)
        gui.kill()
    wait_until(lambda: not helper.alive())
    assert len(journal_entries(tmp_path, "pulse")) == rises(edges).size > 0
    assert journal_entries(tmp_path, "end")


def test_reload_ends_the_old_helper_and_lowers_its_lines(rig):
    first, x = rig().start(), tone(3)
    first.calibrate(x)
    for block in x.reshape(-1, 20):
        if not rises(first.edges).size:
            first.feed(block)
    second = rig().start()
    assert first.plugin.session.helper.poll() is not None
    second.feed(x[:23])
    assert (22, 1, False) in second.edges


def test_each_acquisition_has_its_own_baseline_and_journal(rig):
    host = rig()
    for _ in range(2):
        host.start().calibrate(tone(3))
        host.feed(tone(1))
        assert rises(host.edges)[0] >= 3000
    host.plugin.close()
    assert len(list(rig.folder.glob("journals/*.jsonl"))) == 2


def test_chained_nodes_give_each_pulse_once_and_warn(rig, capsys):
    tracker, output = rig(None, "phase_tracker").start(), rig(None, "stim_output").start()
    assert "only one Python Processor" in capsys.readouterr().err
    for host in (tracker, output):
        host.calibrate(tone(3))
    for block in tone(2.3).reshape(-1, 23):
        seen = len(tracker.edges)
        passed_on = tracker.feed(block)
        for sample, line, state in tracker.edges[seen:]:
            output.plugin.handle_ttl_event(101, "TTL", sample, line - 1, state)
        output.feed(passed_on)
    assert rises(tracker.edges, 1).size == 0
    np.testing.assert_array_equal(rises(output.edges, 1), rises(tracker.edges, 3))
    assert rises(output.edges).size > 10


def test_bad_settings_fail_at_load(rig):
    with pytest.raises(SettingsError, match=r"(?s)phaseloop\.toml.*input\.channel = 2"):
        rig({"input.channel": 2})


def test_the_guis_process_stays_light():
    run = subprocess.run([sys.executable, "-c", LOADED_MODULES], capture_output=True, text=True)
    modules = set(run.stdout.split())
    assert "numba" in modules
    assert not modules & {"scipy.signal", "zmq", "matplotlib", "PySide6", "pandas", "typer"}
