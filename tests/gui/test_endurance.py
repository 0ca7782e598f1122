import random
import shutil
import time
from collections import Counter

from phaseloop.recordings import open_recording
from tests.support.gui import longest_high_s
from tests.support.hosts import journal_entries

MOST_GROWTH_MB = 15  # shared memory counts only once it has been touched
# What GUI 1.0.1 itself gains in these runs, without phaseloop.
ITS_OWN_MB = {"presses": 27, "starts": 25}


def assert_no_growth(before, after, the_guis_own_mb=0):
    print(f"Memory in MB: {before}, then {after}")
    assert before.keys() == after.keys()
    after["gui"] -= the_guis_own_mb
    assert all(after[name] - before[name] < MOST_GROWTH_MB for name in before)


def test_a_thousand_presses_of_record(open_gui):
    """Each start and each stop is timed at random, so that some meet a block."""
    gui, pause = open_gui(frames=256), random.Random(0)
    gui.mode("ACQUIRE")
    for press in range(1000):
        if press % 100 == 0:
            gui.wait_for()
        if press == 100:
            before = gui.megabytes()
        for mode in ("RECORD", "ACQUIRE"):
            gui.mode(mode, pause.uniform(0.05, 0.15))
    gui.wait_for()
    assert_no_growth(before, gui.megabytes(), ITS_OWN_MB["presses"])
    gui.mode("IDLE")
    shutil.rmtree(gui.folder / "recordings")


def test_a_hundred_starts_and_stops(open_gui):
    gui = open_gui({"calibration.seconds": 1, "input.artefact_sd": 100})
    for start in range(100):
        gui.mode("ACQUIRE", 0.3)
        gui.wait_for(more=1)
        gui.mode("IDLE", 0.1)
        if start == 10:
            before = gui.megabytes()
    assert_no_growth(before, gui.megabytes(), ITS_OWN_MB["starts"])
    assert len(journal_entries(gui.folder, "start")) == 100


def test_half_an_hour_without_a_break(open_gui):
    gui, counts = open_gui({"calibration.seconds": 30}), []
    gui.mode("RECORD")
    for minute in range(30):
        time.sleep(60)
        counts.append(gui.status()["pulses"])
        if minute == 4:
            before = gui.megabytes()
    assert_no_growth(before, gui.megabytes())
    gui.mode("IDLE", 1)
    recording = open_recording(gui.folder / "recordings")
    faults = journal_entries(gui.folder, "fault")
    print(f"{counts[-1]} pulses; faults: {Counter(fault['reason'] for fault in faults)}")
    assert counts == sorted(set(counts))
    assert recording.rises(1).size == len(journal_entries(gui.folder, "pulse"))
    assert longest_high_s(recording, 1) < 0.05
