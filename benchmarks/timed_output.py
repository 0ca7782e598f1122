"""In real time: the pulser's firing error beside a bare sleep loop, and how soon a change applies.

The port is a loopback socket, read by a process of its own.
"""

from __future__ import annotations

import multiprocessing
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import serial

from phaseloop.client import Client
from phaseloop.node.kernels.records import DEADLINES
from phaseloop.simulation.live import LiveRig
from phaseloop.system.processes import raise_priority
from tests.support.hosts import wait_until, write_settings
from tests.support.terminals import TriggerBox

PULSES = 600


def listen(pipe: Connection) -> None:
    raise_priority()  # a real device does not wait for this computer's scheduler
    box = TriggerBox()
    pipe.send(box.port)
    while pipe.recv():
        pipe.send(box.rises)
        box.rises = []


def describe(name: str, errors_s: np.ndarray) -> None:
    median, tail, worst = 1000 * np.percentile(np.abs(errors_s), [50, 99, 100])
    print(f"| {name} | {median:.3f} | {tail:.3f} | {worst:.3f} |")


def pulser_errors_s(
    rig: LiveRig, client: Client, pipe: Connection
) -> tuple[np.ndarray, np.ndarray]:
    """As the pulser writes, and as the byte arrives."""
    late_s = []
    deliveries, deadlines_s = client.events("delivered"), []
    plan = rig.plugin.session.node.memory.plan[0]
    deliveries.receive(0.5)
    client.arm()
    while event := deliveries.receive(2):
        deadlines_s.append(plan["deadlines_s"][event.fields["number"] % DEADLINES])
        late_s.append(event.fields["late_ms"] / 1000)
    client.disarm()
    pipe.send(True)
    return np.array(late_s), np.array(pipe.recv()) - deadlines_s


def sleep_errors_s(port: str, pipe: Connection) -> np.ndarray:
    deadlines_s = time.perf_counter() + np.cumsum(
        np.random.default_rng(0).uniform(0.05, 0.07, PULSES)
    )
    with serial.serial_for_url(port) as line:
        for deadline_s in deadlines_s:
            time.sleep(max(deadline_s - time.perf_counter(), 0))
            line.write(bytes([TriggerBox.output, 0]))
        time.sleep(0.1)
    pipe.send(True)
    return np.array(pipe.recv()) - deadlines_s


def change_delays_s(client: Client) -> np.ndarray:
    """Until the answer, which leaves only after the kernel has taken the change."""
    delays_s = []
    for degrees in range(1, 201):
        time.sleep(0.03 + degrees % 23 / 1000)
        start_s = time.perf_counter()
        client.set({"stimulation.target_phase_deg": degrees})
        delays_s.append(time.perf_counter() - start_s)
    return np.array(delays_s)


def main() -> None:
    pipe, far_end = multiprocessing.Pipe()
    multiprocessing.Process(target=listen, args=(far_end,), daemon=True).start()
    output = {
        "mode": "timed",
        "clock": "host",
        "device": "trigger_box",
        "port": (port := pipe.recv()),
    }
    changes = {f"output.{key}": value for key, value in output.items()}
    changes |= {"output.device_output": TriggerBox.output, "stimulation.max_pulses": PULSES}
    changes |= {"stimulation.arm_on_start": False, "input.artefact_sd": 100}
    print("| ms | Median | 99% | Worst |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        config = write_settings(Path(folder), changes)
        with LiveRig(config) as rig, Client(config) as client:
            wait_until(
                lambda: client.status()["calibration"] and client.status()["output"] == "ready"
            )
            written_s, arrived_s = pulser_errors_s(rig, client, pipe)
            describe("Pulser, as it writes", written_s)
            describe("Pulser, at the far end", arrived_s)
            dropped = client.status()["dropped"]
            client.set({"output.device": "none"})
            time.sleep(1)
            describe("Bare sleep loop, at the far end", sleep_errors_s(port, pipe))
            describe("A change takes effect", change_delays_s(client))
    print(f"\n{dropped} of {PULSES} pulses were dropped as late.")


if __name__ == "__main__":
    main()
