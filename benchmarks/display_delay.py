"""From a block's arrival in the plugin to its event in the participant's window, during the game.

The plugin runs in a process of its own, and the editor is open.
"""

from __future__ import annotations

import multiprocessing
import tempfile
import time
from multiprocessing.synchronize import Event
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QApplication

from phaseloop import client
from phaseloop.bridge.endpoints import live_endpoints
from phaseloop.simulation.live import LiveRig
from phaseloop.system.folders import RigFolder
from phaseloop.windows.application import participant_display, run_application
from tests.support.hosts import wait_until, write_settings

EVENTS = 2500
CHANGES = {
    "burst.method": "envelope",
    "output.clock": "host",
    "windows.open": True,
    "neurofeedback.enabled": True,
    "neurofeedback.instructions_s": 0.1,
    "neurofeedback.show_power": True,
}


def acquire(config: Path, done: Event) -> None:
    with LiveRig(config, "burst_detector"):
        done.wait()


def main() -> None:
    delays_s, frames_s, done = [], [], multiprocessing.Event()
    with tempfile.TemporaryDirectory() as folder:
        rig = RigFolder(write_settings(Path(folder), CHANGES))
        plugin = multiprocessing.Process(target=acquire, args=(rig.config, done))
        plugin.start()
        wait_until(lambda: live_endpoints(rig))
        time.sleep(5)
        with participant_display(rig, "benchmark", monitor=1) as display:

            def note(event: client.Event) -> None:
                if event.type == "power" and display.experiment.task.phase == "feedback":
                    delays_s.append(time.perf_counter() - event.fields["arrival_s"])
                if len(delays_s) == EVENTS:
                    QApplication.exit()

            display.event_taken.connect(note)
            display.frame_shown.connect(lambda _: frames_s.append(time.perf_counter()))
            display.experiment.operate("start", time.perf_counter())
            run_application()
        done.set()
        plugin.join()
    print("| ms | Median | 99% |\n|---|---|---|")
    for name, values in (("Block to display", delays_s), ("Between frames", np.diff(frames_s))):
        median, tail = 1000 * np.percentile(values, [50, 99])
        print(f"| {name} | {median:.1f} | {tail:.1f} |")


if __name__ == "__main__":
    main()
