"""The helper's logic. The helper process, replay and the demo all run this."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from oscilltrack.kernels.compiled import Array
from phaseloop.helper.arming import ArmingRequests
from phaseloop.helper.fitting.calibrator import Calibrator
from phaseloop.helper.fitting.responses import ResponseFitter
from phaseloop.helper.gates.leases import Leases
from phaseloop.helper.gates.state import StateGates
from phaseloop.helper.link import Link
from phaseloop.helper.logbook.entries import entry_for
from phaseloop.helper.logbook.fingerprints import Fingerprinter
from phaseloop.helper.scheduler import Scheduler
from phaseloop.helper.watchdogs.packets import PacketWatch
from phaseloop.journal import Entry, JournalWriter
from phaseloop.node import parameters
from phaseloop.node.calibration_file import load_calibration
from phaseloop.node.kernels.codes import Command, Event, Reason, Witness
from phaseloop.node.kernels.records import EventSlot
from phaseloop.node.layout import Buffer
from phaseloop.node.setup import Setup
from phaseloop.settings import DECLARATIONS, changed
from phaseloop.settings.lists import angles_in, numbers_in
from phaseloop.settings.montage import Weights
from phaseloop.system.folders import RigFolder

_USUAL_BLOCK_S = 0.0232
_TIMING_KEYS = {f"output.{name}" for name in ("latency_ms", "mode", "device", "port")}


def _gating(setup: Setup) -> object:
    """What the state gates' measures rest on."""
    wanted = setup.settings.input
    return setup.conditions, setup.passed_channels(), wanted.channel, wanted.reference_channel


class Supervisor:
    """Reads what the kernel reports, keeps the journal, calibrates and publishes parameters.

    `settings_rig` is where `calibration.file` is looked for, `rig` where files are written.
    """

    def __init__(
        self,
        setup: Setup,
        shared: Buffer,
        rig: RigFolder | None = None,
        executor: Executor | None = None,
        warnings: Sequence[str] = (),
        settings_rig: RigFolder | None = None,
    ) -> None:
        self.setup, self.link = setup, Link(setup, shared)
        self.standing_warnings = list(warnings)
        self.armed, self.arming = False, ArmingRequests(self.link)
        self.adopted_version = self.settings_revision = self.last_pulse = 0
        self.unsaved: dict[str, Any] = {}
        self.after_reload: dict[str, Any] = {}
        self.acknowledgement_listeners: list[Callable[[int, int, int], None]] = []
        self.journal = JournalWriter(rig.journals, setup.role.name) if rig else None
        self.listeners: list[Callable[[Entry], None]] = [self.journal] if self.journal else []
        self.ending_listeners: list[Callable[[], None]] = []
        """Told when an acquisition is over, while its journal is still open."""
        self.frame_listeners: list[Callable[[Array], None]] = []
        self.level_listeners: list[Callable[[Array, Array], None]] = []
        self.calibrator = Calibrator(setup, rig, self.report, executor)
        self.responses = ResponseFitter(self.link, self.report, executor)
        self.packets = PacketWatch(self.link.header, self.report)
        self.state_gates = StateGates(self.link.header, self.report)
        self.leases = Leases(self.link.header, self.report)
        self.leases.begin(setup.leases)
        settings_rig = settings_rig or rig
        wants_saved = settings_rig and setup.settings.calibration.file
        self._saved = (
            load_calibration(settings_rig, setup) if settings_rig and wants_saved else None
        )
        self.scheduler = Scheduler(
            self, settings_rig.config.parent if settings_rig else Path(), executor
        )
        self.frame_listeners += [self.scheduler.keep_frames, Fingerprinter(self.report, setup).take]
        self._first_epochs: set[int] = set()
        self._wiring_serial = self._design_serial = 0
        self._changes: dict[int, dict[str, Any]] = {}
        self._published = (setup, parameters.Course())
        self._lost = 0
        self._regated_version = math.inf

    def report(self, entry: Entry) -> None:
        entry.setdefault("sample", int(self.link.header.samples))
        if entry["type"] in ("start", "pulse"):
            self.last_pulse = entry.get("number", 0)
        for listener in self.listeners:
            listener(entry)
        self.scheduler.note(entry)

    def service(self, now_s: float) -> None:
        """Deal with everything since the last call. Pulses stop soon after these calls do."""
        self.catch_up(now_s)
        self.link.beat(now_s)

    def catch_up(self, now_s: float) -> None:
        self.arming.now_s = now_s
        # Frames first: the event that starts their acquisition is then sure to be there.
        frames = self.link.frames.read()
        for event in self.link.events.read():
            self._take_event(event)
        self._note_losses()
        self.responses.follow(self.setup, self.acquisition, self._wiring_serial, self.weights)
        self.leases.service(now_s)
        if frames.size:
            self._take_frames(frames)
        self._take_levels()
        self.calibrator.finish_fit(float(self.link.header.block_s) or _USUAL_BLOCK_S)
        self.responses.service(self.setup)
        self.scheduler.service()
        self.packets.check(self.setup, self.acquisition)
        if self.journal:
            self.journal.flush()
        self.publish()

    @property
    def now_s(self) -> float:
        """By the sample clock."""
        return int(self.link.header.samples) / self.setup.rate_hz

    @property
    def acquisition(self) -> int:
        """The kernel's name for the present one: its first epoch."""
        return max(self._first_epochs, default=0)

    @property
    def weights(self) -> Weights:
        """Those of the montage in force."""
        findings = self.calibrator.findings
        return findings.fit.weights if findings else self.setup.weights

    def arm(self) -> int:
        """Like `disarm` and `recalibrate`, returns the serial that the kernel will acknowledge."""
        return self.arming.arm()

    def disarm(self, asked_s: float | None = None) -> int:
        serial = self.arming.disarm(asked_s)
        self.scheduler.abandon()
        return serial

    def recalibrate(self) -> int:
        return self.link.send(Command.RECALIBRATE)

    def change(self, changes: Mapping[str, Any], stay_armed: bool = False) -> int:
        """Apply `{"section.name": value}` changes as one, and return their parameter version.

        Those that need a Reload are only saved. A change that is refused changes nothing.
        """
        before = self.setup.settings
        saved = changed(before, {**self.after_reload, **changes})
        self.setup.with_settings(saved).check("Change")
        values = {key: saved.value(key) for key in changes}
        later = {key: values[key] for key in values if DECLARATIONS[key].effect == "reload"}
        news = {
            key: values[key] for key in values.keys() - later if values[key] != before.value(key)
        }
        setup = self.setup.with_settings(changed(before, news)).check("Change")
        effects = {DECLARATIONS[key].effect for key in news}
        if "disarm" in effects and not stay_armed:
            self.disarm()
        regated = _gating(setup) != _gating(self.setup)
        if setup.leases != self.setup.leases:
            self.leases.begin(setup.leases)
        self.setup = self.calibrator.setup = setup
        self.unsaved |= values
        self.after_reload |= later
        self.settings_revision += 1
        if news.keys() & _TIMING_KEYS:
            self.scheduler.loopback.start_over()
        if effects & {"recalibrate", "refit"}:
            self._design_serial += 1
        if "recalibrate" in effects:
            self._wiring_serial += 1
            self._saved = None
            self.calibrator.begin(self.calibrator.epoch)
        elif "refit" in effects:
            self.calibrator.refit()
        elif self.calibrator.thresholds and any(key.startswith("burst.") for key in news):
            self.calibrator.thresholds.follow(setup)
            self.calibrator.report_thresholds()
        if regated:
            self.state_gates.begin(setup, math.inf)
        version = self.publish()
        self._regated_version = version if regated else self._regated_version
        if news:
            self._changes[version] = dict(sorted(news.items()))
        return version

    def close(self) -> None:
        self._tell_of_ending()
        self.report({"type": "end"})
        if self.journal:
            self.journal.close()

    def _tell_of_ending(self) -> None:
        for listener in self.ending_listeners:
            listener()

    def _take_event(self, event: EventSlot) -> None:
        kind, code, sample = int(event.kind), int(event.code), int(event.sample)
        if kind == Event.START:
            self._tell_of_ending()
            self._first_epochs.add(code)
            self.armed = False
            self.report({"type": "start", "sample": 0, **self.setup.to_plain()})
            for message in self.standing_warnings:
                self.report({"type": "warning", "sample": 0, "message": message})
            self.state_gates.begin(self.setup, 0)
            self.leases.begin(self.setup.leases)
        elif kind == Event.ADOPTED:
            self.adopted_version = code
            for version in [version for version in self._changes if version <= code]:
                changes = self._changes.pop(version)
                self.report({"type": "settings", "sample": sample, "changes": changes})
            if code >= self._regated_version:
                self._regated_version = math.inf
                self.state_gates.begin(self.setup, sample)
        elif kind == Event.ECHO:
            rate_hz = self.setup.rate_hz
            self.scheduler.loopback.echo(sample, sample / rate_hz, event.values[0] / rate_hz)
        elif kind == Event.LANDED:
            self._take_landing(sample, code, *event.values[:2])
        elif kind == Event.PRESET:
            control = self.setup.settings.control
            phases = dict(
                zip(
                    numbers_in(control.preset_lines),
                    angles_in(control.preset_phases_deg),
                    strict=False,
                )
            )
            if code + 1 in phases:
                self.change({"stimulation.target_phase_deg": phases[code + 1]})
        elif entry := entry_for(event):
            self.armed = entry.get("armed", self.armed)
            if kind != Event.PULSE or entry["number"] > self.last_pulse:
                self.report(entry)
        if kind in (Event.ADOPTED, Event.OBEYED):
            for listener in self.acknowledgement_listeners:
                listener(kind, code, sample)

    def _take_landing(self, sample: int, witness: int, number: float, expected: float) -> None:
        self.responses.landed(sample)
        self.scheduler.protocol.landed(sample)
        if witness == Witness.SPIKE:
            late_ms = round(1000 * (sample - expected) / self.setup.rate_hz, 3)
            self.report(
                {"type": "spike", "sample": sample, "number": int(number), "late_ms": late_ms}
            )

    def _note_losses(self) -> None:
        lost = self.link.events.lost + self.link.frames.lost
        if lost > self._lost:
            self._lost = lost
            message = "The helper fell behind and missed data. No pulse was sent unjournalled."
            self.report({"type": "warning", "message": message})
            if not self.calibrator.baseline:
                self.calibrator.begin(self.calibrator.epoch)

    def _take_frames(self, frames: Array) -> None:
        # Only the newest epoch can still become a baseline.
        epoch = int(frames["epoch"][-1])
        if epoch != self.calibrator.epoch:
            self.calibrator.begin(epoch, self._saved if epoch in self._first_epochs else None)
        if self.calibrator.frames_missing:
            newest = frames[frames["epoch"] == epoch]
            signals = self.link.burst_signals(newest.size, len(self.setup.bursts.channels))
            electrodes = self.link.electrode_signals(newest.size, len(self.setup.weights))
            self.calibrator.feed(newest, signals, electrodes)
        present = frames[frames["epoch"] >= self.acquisition]
        self.responses.feed(present, self.setup, self.calibrator.rest)
        self.state_gates.take(present, self.setup)
        for listener in self.frame_listeners:
            listener(frames)

    def _take_levels(self) -> None:
        plan, thresholds = self.setup.bursts, self.calibrator.thresholds
        samples, levels = self.link.read_levels(len(plan.channels), len(plan.bands))
        if samples.size and thresholds:
            for listener in self.level_listeners:
                listener(samples, levels)
            if thresholds.feed(levels, self.setup):
                self.calibrator.report_thresholds()

    def _course(self) -> parameters.Course:
        findings, thresholds = self.calibrator.findings, self.calibrator.thresholds
        objection = findings.objection(self.setup.settings) if findings else Reason.READY
        if self.scheduler.self_drive.paused:
            objection = Reason.SELF_DRIVEN
        return parameters.Course(
            fit=findings.fit if findings else None,
            burst_fit=thresholds.fit if thresholds else None,
            epoch=self.calibrator.epoch if findings else -1,
            epoch_plan=self.scheduler.plan,
            acquisition=self.acquisition if self.scheduler.plan else 0,
            latency_trim_s=self.scheduler.loopback.trim_s,
            wiring_serial=self._wiring_serial,
            design_serial=self._design_serial,
            objection=Reason.JOURNAL_FAILED if self.journal and self.journal.error else objection,
        )

    def publish(self) -> int:
        """Offer the kernel new parameters if anything has changed; returns their version."""
        course = self._course()
        if (self.setup, course) != self._published:
            self._published = (self.setup, course)
            self.link.publish(parameters.build(self.setup, course))
        return int(self.link.header.parameter_version)
