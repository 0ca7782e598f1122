import json
import shutil

import numpy as np
import pytest

from phaseloop.analysis.alignment.aligned import AlignedRecording, Choices
from phaseloop.client import Client
from phaseloop.recordings import ArrayRecording, open_recording
from phaseloop.rig.playback import write_playback
from phaseloop.system.folders import RigFolder
from phaseloop.system.processes import Watch
from phaseloop.windows.application import participant_display
from tests.support.gui import FILE_READER, PYTHON_PROCESSOR, longest_high_s
from tests.support.heads import head
from tests.support.hosts import journal_entries, wait_until
from tests.support.signals import rhythm


def aligned(gui, stream=None):
    return AlignedRecording(open_recording(gui.folder / "recordings", stream=stream), Choices(), "")


@pytest.mark.parametrize("frames", [1024, 256], ids=["23 ms", "6 ms"])
@pytest.mark.parametrize(
    ("plugin", "count", "line", "changes"),
    [
        ("closed_loop", "pulses", 1, {}),
        ("phase_tracker", "pulses", 1, {}),
        ("burst_detector", "bursts", 2, {}),
        (
            "stim_output",
            "pulses",
            1,
            {"stimulation.trigger": "phase_channel", "phase.phase_channel": 2},
        ),
    ],
)
def test_each_plugin_runs(open_gui, tmp_path, plugin, count, line, changes, frames):
    signals = np.array([rhythm(60), 6.12 * np.arange(60_000) % 360])
    gui = open_gui(
        changes, frames, plugin=plugin, recording=ArrayRecording(tmp_path, signals, 1000)
    )
    gui.mode("RECORD")
    gui.wait_for(count, 20)
    assert gui.status()["block_ms"] == pytest.approx(frames / 44.1, rel=0.05)
    gui.quit()
    assert longest_high_s(open_recording(gui.folder / "recordings"), line) < (
        0.05 if line == 1 else 2
    )
    assert journal_entries(gui.folder, "end")


def test_a_learnt_montage_behind_a_condition_and_a_lease(open_gui, tmp_path, cli):
    changes = {"input.montage_channels": "1-16", "input.montage": "learnt"}
    changes |= {"state.conditions": "12-22 Hz over 30-40 Hz above 2", "state.leases": "mine"}
    changes |= {"calibration.seconds": 12, "stimulation.gate": "amplitude"}
    played = ArrayRecording(tmp_path, head(90, channels=16)[0], 1000)
    gui = open_gui(changes, 256, recording=played)
    gui.mode("RECORD")
    wait_until(lambda: gui.status()["reason"] == "no_lease")
    assert gui.status()["pulses"] == 0
    with Client(gui.folder) as rig:
        wait_until(lambda: rig.hold_open("mine") and rig.status()["pulses"] > 100)
    wait_until(lambda: gui.status()["reason"] == "no_lease")
    gui.quit()
    code, printed = cli("report", gui.folder / "recordings", "--out", tmp_path / "out")
    assert code == 0
    assert "Phase locking worked" in printed
    assert (tmp_path / "out" / "montage.svg").exists()


def test_alignment_is_exact_over_several_recordings_of_a_looping_file(open_gui, tmp_path):
    gui = open_gui(recording=ArrayRecording(tmp_path, rhythm(7)[None], 1000))
    for mode, seconds in (("ACQUIRE", 2), ("IDLE", 1), ("ACQUIRE", 0.4), ("RECORD", 1.8)):
        gui.mode(mode, seconds)
    for mode, seconds in (("ACQUIRE", 3), ("RECORD", 3), ("ACQUIRE", 1), ("RECORD", 16)):
        gui.mode(mode, seconds)
    gui.mode("IDLE", 1)
    quiet, *others = (aligned(gui, stream) for stream in (1, 2, 3))
    assert (len(quiet.of_type("pulse")), len(others[-1].recording.gaps) > 1) == (0, True)
    for own in (quiet, *others):
        assert own.alignment.journal_span[0] % 696 == 0  # the GUI records whole blocks
        stamps = own.of_type("pulse")["stamp_sample"].dropna()
        assert stamps.tolist() == own.recording.rises(1).tolist()[: len(stamps)]
        assert own.recording.rises(1).size - len(stamps) <= 1  # its last may land beyond the end


def test_a_killed_guis_events_are_recovered(open_gui):
    gui = open_gui()
    gui.mode("ACQUIRE", 1)
    gui.mode("RECORD")
    gui.wait_for(more=30)
    gui.process.kill()
    gui.process.wait()
    wait_until(lambda: not gui.side_processes())
    found = aligned(gui)
    assert len(found.of_type("pulse")) > 25
    assert (found.of_type("pulse")["stamp_sample"].dropna() % 696 == 0).all()


def test_reloading_and_changing_the_stream(open_gui):
    """The HTTP server cannot press Reload. Another script takes the same way through the node."""
    gui = open_gui()
    for number in range(5):
        helper = Watch(gui.side_processes()["helper"][0].pid)
        script = shutil.copy(gui.folder / "closed_loop.py", gui.folder / f"copy{number}.py")
        gui.set(PYTHON_PROCESSOR, "script_path", str(script))
        gui.wait_for_helper()
        gui.mode("ACQUIRE")
        gui.wait_for()
        gui.mode("IDLE")
        assert not helper.alive()

    other = write_playback(gui.folder / "other", np.tile(rhythm(20), (5, 1)), 1000).structure
    other.write_text(
        other.read_text().replace('"playback"', '"other"').replace("30000.0", "25000.0")
    )
    gui.set(FILE_READER, "selected_file", str(other))
    gui.wait_for_helper()
    gui.mode("ACQUIRE")
    gui.wait_for()
    start = journal_entries(gui.folder, "start")[-1]
    assert (start["rate_hz"], start["channels"]) == (25_000, 8)
    # Each load starts an editor, which ends when it finds one open.
    wait_until(lambda: [len(own) for own in gui.side_processes().values()] == [1, 1])


def test_the_neurofeedback_task_and_its_report(open_gui, qtbot, cli, tmp_path):
    task = {"enabled": True, "runs": 1, "trials": 3, "instructions_s": 1, "longest_feedback_s": 5}
    changes = {f"neurofeedback.{key}": value for key, value in task.items()}
    changes |= {"burst.method": "window_power", "calibration.seconds": 10}
    gui = open_gui(changes, plugin="burst_detector")
    gui.mode("RECORD", 1)
    rig = RigFolder(gui.folder / "phaseloop.toml")
    with participant_display(rig, "P01", 0) as display, Client(gui.folder) as operator:
        qtbot.waitUntil(lambda: bool(operator.status()["task"]))
        operator.request("task", action="start")
        qtbot.waitUntil(lambda: display.experiment.task.phase == "finished", timeout=300_000)
    gui.mode("IDLE", 1)
    assert open_recording(gui.folder / "recordings").rises(10).size == 6
    assert cli("report", gui.folder, "--out", tmp_path / "report")[0] == 0
    summary = json.loads((tmp_path / "report/summary.json").read_text())
    assert (summary["trials"], summary["warnings"]) == (6, [])
