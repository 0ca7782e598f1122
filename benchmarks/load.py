"""What a rig costs while it runs all day, and at its first start. For Linux or macOS."""

from __future__ import annotations

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.common import print_table, standard_cases
from benchmarks.timed_output import listen
from phaseloop.client import Client
from phaseloop.engine import ROLES, Engine, RigFolder, Setup
from phaseloop.settings import load_settings
from phaseloop.simulation.live import LiveRig
from tests.support.hosts import only_child, wait_until, write_settings
from tests.support.terminals import TriggerBox

SECONDS, DAY_S = 20, 86_400


def core_share(process: psutil.Process) -> str:
    before_s = sum(process.cpu_times()[:2])
    time.sleep(SECONDS)
    return f"{(sum(process.cpu_times()[:2]) - before_s) / SECONDS:.1%} of a core"


def pulser(folder: Path) -> Iterator[tuple[str, str]]:
    pipe, far_end = multiprocessing.Pipe()
    multiprocessing.Process(target=listen, args=(far_end,), daemon=True).start()
    output = {"mode": "timed", "clock": "host", "device": "trigger_box", "port": pipe.recv()}
    changes = {f"output.{key}": value for key, value in output.items()}
    changes |= {"output.device_output": TriggerBox.output, "stimulation.arm_on_start": False}
    config = write_settings(folder, changes | {"input.artefact_sd": 100})
    with LiveRig(config) as rig, Client(config) as client:
        wait_until(lambda: client.status()["calibration"] and client.status()["output"] == "ready")
        process = only_child(rig.plugin.session.helper.pid)
        yield "The pulser, disarmed", core_share(process)
        client.arm()
        share, status = core_share(process), client.status()
        pulses = f"{status['pulses'] / SECONDS:.0f} pulses a second, {status['dropped']} dropped"
        yield f"The pulser, armed: {pulses}", share


def journal(folder: Path, role: str) -> tuple[str, str]:
    case = standard_cases()["Motor cortex"]
    setup = Setup(ROLES[role], 1, case.rate_hz, load_settings(None, {"output.clock": "samples"}))
    engine, sizes = Engine(setup, RigFolder(folder / "phaseloop.toml")), []
    for start in range(0, case.signal.size - 6, 6):
        engine.process(case.samples[:, start : start + 6].astype("f4"))
        if engine.samples > 31 * case.rate_hz:
            sizes.append(engine.supervisor.journal.path.stat().st_size)
    megabytes = (sizes[-1] - sizes[0]) / (6 * len(sizes)) * case.rate_hz * DAY_S / 1e6
    return f"The journal of `{role}.py` on the motor cortex, disarmed", f"{megabytes:.0f} MB a day"


def first_init(folder: Path) -> tuple[str, str]:
    command, seconds = [sys.executable, "-m", "phaseloop", "init", folder / "rig"], []
    for _ in range(2):
        before_s = os.times().children_user
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        seconds.append(os.times().children_user - before_s)
    return "The first `init`, and the next", f"{seconds[0]:.0f} s and {seconds[1]:.0f} s of CPU"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        journals = [journal(folder, role) for role in ("closed_loop", "burst_detector")]
        print_table(["What", "Takes"], [*pulser(folder), *journals, first_init(folder)])
