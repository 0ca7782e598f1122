"""Runs protocols and the latency test, and disarms when they end or the pulses go wrong."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.helper.arming import ArmingRequests
from phaseloop.helper.fitting.calibrator import Calibrator
from phaseloop.helper.fitting.findings import Findings
from phaseloop.helper.fitting.outlook import outlook
from phaseloop.helper.link import Link
from phaseloop.helper.protocols import latency
from phaseloop.helper.protocols.runner import ProtocolRunner
from phaseloop.helper.protocols.search import SearchRun
from phaseloop.helper.watchdogs import self_drive
from phaseloop.helper.watchdogs.loopback import LoopbackWatch
from phaseloop.helper.watchdogs.packets import PacketWatch
from phaseloop.journal import Entry
from phaseloop.node.kernels.codes import Reason
from phaseloop.node.setup import Setup
from phaseloop.node.stimulation_parameters import EpochPlan

_ARMING_PATIENCE_S = _STALL_S = 2.0


class Supervision(Protocol):
    """What a schedule may see of the node, and do to it."""

    setup: Setup
    link: Link
    arming: ArmingRequests
    calibrator: Calibrator
    packets: PacketWatch
    adopted_version: int

    @property
    def now_s(self) -> float: ...
    def report(self, entry: Entry) -> None: ...
    def disarm(self) -> int: ...
    def change(self, changes: Mapping[str, Any]) -> int: ...
    def publish(self) -> int: ...


class Scheduler:
    def __init__(self, supervisor: Supervision, folder: Path, executor: Executor | None) -> None:
        self._supervisor, self._executor = supervisor, executor
        self.protocol = ProtocolRunner(folder, supervisor.report, self._rested)
        self.loopback = LoopbackWatch(supervisor.report)
        self.self_drive = self_drive.SelfDriveWatch()
        self._recent_frames: deque[Array] = deque()
        self._armed = False
        self._searched: Findings | None = None
        self._test: EpochPlan | None = None
        self._test_version: int | None = None
        self._test_asked_s = math.inf

    @property
    def plan(self) -> EpochPlan | None:
        return self._test or self.protocol.plan

    @property
    def testing(self) -> bool:
        return self._test is not None

    @property
    def _looped_back(self) -> bool:
        wanted = self._supervisor.setup.settings.loopback
        return bool(wanted.line or wanted.channel) and not self._supervisor.link.header.relayed

    @property
    def _ready(self) -> bool:
        header = self._supervisor.link.header
        return self._armed and bool(header.armed) and header.reason == Reason.READY

    def note(self, entry: Entry) -> None:
        self.protocol.note(entry)
        if self._looped_back:
            self.loopback.note(entry)
        if entry["type"] == "pulse" and not (self.plan and self.plan.schedule_s is not None):
            self.self_drive.pulsed(entry["landing_s"])
        if entry["type"] == "start":
            self.loopback.reset()
            self._recent_frames.clear()
        if entry["type"] in ("start", "armed"):
            self._armed = entry.get("armed", False)
            self.self_drive.reset()
            if not self._armed and self._test and not self._test_awaits_arming(entry):
                self._supervisor.disarm()  # a line may have armed it again meanwhile
            elif not self._armed:
                self.protocol.stop()

    def _test_awaits_arming(self, entry: Entry) -> bool:
        return entry["type"] == "armed" and self._test_version is not None

    def abandon(self, message: str = "The latency test was stopped.") -> None:
        """Only once a disarm is latched: without their plan, pulses would run free."""
        self.protocol.stop()
        if self._test:
            self._test = self._test_version = None
            self._supervisor.report({"type": "latency", "ok": False, "message": message})

    def keep_frames(self, frames: Array) -> None:
        setup = self._supervisor.setup
        self.self_drive.take(frames)
        if self.protocol.search:
            self.protocol.search.take(frames)
        elif setup.settings.protocol.refit and self.protocol.running:
            self._recent_frames.append(frames)
            oldest = frames["sample"][-1] - (setup.settings.protocol.off_s + 1) * setup.rate_hz
            while self._recent_frames[0]["sample"][-1] < oldest:
                self._recent_frames.popleft()

    def service(self) -> None:
        supervisor, now_s = self._supervisor, self._supervisor.now_s
        settings = supervisor.setup.settings
        if self._looped_back and not self.loopback.check(now_s, settings.loopback, self.testing):
            supervisor.disarm()
        if supervisor.arming.latched and not self._test:
            return
        if not self.self_drive.check(
            now_s, supervisor.setup, supervisor.calibrator.usual_amplitude
        ):
            supervisor.report({"type": "warning", "message": self_drive.VERDICT})
            supervisor.disarm()
            return
        if self._test:
            self._run_test(self._test, now_s)
            return
        try:
            self._run_protocol(now_s)
        except UserError as error:
            supervisor.disarm()
            supervisor.report({"type": "warning", "message": f"Disarmed. {error}"})

    def start_test(self, asked_s: float = math.inf) -> None:
        supervisor, setup = self._supervisor, self._supervisor.setup
        if setup.trigger == "none" or supervisor.link.header.relayed:
            raise UserError(f"{setup.role.name}.py sends no pulses here. Load closed_loop.py.")
        if not self._looped_back:
            raise UserError(
                "Wire the output back to an input, and set loopback.line or loopback.channel."
            )
        if self._test or supervisor.arming.may_fire(supervisor.arming.now_s, False):
            raise UserError("Disarm first: the latency test sends pulses of its own.")
        self.loopback.reset()
        self._test = latency.test_plan(setup.settings, supervisor.now_s)
        self._test_version, self._test_asked_s = supervisor.publish(), asked_s

    def _run_protocol(self, now_s: float) -> None:
        supervisor, protocol = self._supervisor, self.protocol
        setup, calibrator = supervisor.setup, supervisor.calibrator
        if protocol.search and self._searched is not calibrator.findings:
            raise UserError("The band or the baseline changed, so the search must begin again.")
        if protocol.running and not protocol.advance(now_s):
            protocol.stop("finished")
            supervisor.disarm()
        elif not protocol.running and setup.runs_protocol and self._ready:
            if setup.settings.protocol.kind != "search":
                protocol.start(setup.settings, now_s)
            elif calibrator.rest is not None:
                self._searched = calibrator.findings
                search = SearchRun(setup, calibrator.rest, supervisor.report, self._executor)
                protocol.start(setup.settings, now_s, search)

    def _rested(self, start_s: float, stop_s: float) -> None:
        if self._recent_frames and self._supervisor.setup.settings.protocol.refit:
            frames = np.concatenate(self._recent_frames)
            times_s = frames["sample"] / self._supervisor.setup.rate_hz
            frames = frames[(times_s >= start_s) & (times_s < stop_s)]
            self._supervisor.calibrator.refresh(
                np.where(frames["fault"] == 0, frames["clean"], np.nan)
            )

    def _run_test(self, test: EpochPlan, now_s: float) -> None:
        supervisor, arming = self._supervisor, self._supervisor.arming
        if arming.now_s - supervisor.link.header.arrival_s > _STALL_S:
            self._give_up("The latency test was stopped, because no data came. Try again.")
        # Armed only once the kernel has the test's schedule, or it would fire on the rhythm.
        elif self._test_version is not None and supervisor.adopted_version >= self._test_version:
            self._test_version = None
            arming.arm(self._test_asked_s)
        elif not self._armed and now_s > test.start_s + _ARMING_PATIENCE_S:
            self._give_up(f"The latency test could not arm. {arming.bar or 'Try again.'}")
        elif now_s >= test.stop_s:
            self._test = None
            supervisor.disarm()
            self._finish_test()

    def _give_up(self, message: str) -> None:
        self._supervisor.arming.disarm()
        self.abandon(message)

    def _finish_test(self) -> None:
        supervisor, watch = self._supervisor, self.loopback
        entry: Entry = {"type": "latency", "ok": False}
        try:
            errors_s = list(watch.errors_s)
            changes = latency.measured_changes(
                supervisor.setup.settings, errors_s, watch.sent, watch.doubt_s
            )
            supervisor.change(changes)
        except UserError as error:
            entry["message"] = str(error)
        else:
            output, header = supervisor.setup.settings.output, supervisor.link.header
            findings = supervisor.calibrator.findings
            accuracy = findings.fit.accuracy if findings else None
            entry |= outlook(supervisor.setup.settings, accuracy, header.block_s, header.age_s)
            entry["outlook"] = f"{entry['outlook']}\n{supervisor.packets.advice}".strip()
            entry |= {"ok": True, "latency_ms": output.latency_ms, "jitter_ms": output.jitter_ms}
            entry["message"] = (
                f"Latency {output.latency_ms:g} ms, within ±{output.jitter_ms:g} ms, from "
                f"{len(errors_s)} of {watch.sent} pulses. Both are now in the settings."
            )
        watch.reset()
        supervisor.report(entry)
