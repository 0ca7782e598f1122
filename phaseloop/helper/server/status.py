"""The state of a node at a glance, with a plain answer to "why is it not firing?"."""

from __future__ import annotations

import statistics
from collections import Counter, deque

from phaseloop.bridge.messages import Status
from phaseloop.helper.fitting.outlook import pace_advice
from phaseloop.helper.logbook.reasons import EXPLANATIONS, explain
from phaseloop.helper.outputs.launcher import PulserLauncher
from phaseloop.helper.server.task_relay import TaskRelay
from phaseloop.helper.supervisor import Supervisor
from phaseloop.journal import Entry, significant
from phaseloop.node.kernels.codes import Reason

_STOPPED_S = 0.5
_RECENT_S, _BURST_SPAN_S = 3.0, 30.0
_BLAMED_ON_PACKETS = ("stale", "line_busy", "too_far_ahead", "waiting")
_LOCKED_TRIGGERS, _SETTLED_S = ("phase", "phase_channel", "rising_zero", "falling_zero"), 1.0
_WAITING_FOR = {
    "ttl": "Waiting for a rising edge on stimulation.trigger_line.",
    "burst_onset": "Waiting for a burst.",
    "burst_train": "Waiting for a burst.",
}


class StatusBoard:
    def __init__(self, supervisor: Supervisor, pulser: PulserLauncher) -> None:
        self._supervisor, self._pulser = supervisor, pulser
        self.task_relay = TaskRelay(supervisor)
        self._recent: deque[Entry] = deque(maxlen=2000)
        self._notices: deque[str] = deque(maxlen=20)
        self._bursts: deque[tuple[int, int]] = deque(maxlen=4096)
        self._detecting_from = 0
        self._counts: Counter[str] = Counter()
        self._calibration: Entry | None = None
        self._disarmed_because = ""
        supervisor.listeners.append(self._note)

    def _note(self, entry: Entry) -> None:
        kind = entry["type"]
        if kind == "start":
            self._recent.clear()
            self._counts.clear()
            self._notices.clear()
            self._bursts.clear()
        if kind == "calibration":
            self._bursts.clear()
            self._detecting_from = entry["sample"]
        if kind == "burst" and not entry["void"]:
            self._bursts.append((entry["onset"], entry["sample"]))
        self._counts[kind] += 1
        if kind in ("pulse", "trigger", "refusal", "dropped"):
            self._recent.append(entry)
        if kind == "calibration":
            self._calibration = entry
        if kind in ("warning", "fault", "output", "protocol", "latency", "search"):
            self._notices.append(
                f"{entry['sample'] / self._supervisor.setup.rate_hz:.0f} s: {entry['message']}"
            )
            if (
                entry["message"].startswith("Disarmed")
                or kind == "protocol"
                or entry.get("ready") is False
            ):
                self._disarmed_because = entry["message"]
        if kind == "start" or entry.get("armed"):
            self._disarmed_because = ""

    def acquiring(self, now_s: float) -> bool:
        header = self._supervisor.link.header
        return bool(header.samples and now_s - header.arrival_s < _STOPPED_S + 2 * header.block_s)

    def status(self, now_s: float) -> Status:
        supervisor, header = self._supervisor, self._supervisor.link.header
        calibrator, acquiring = supervisor.calibrator, self.acquiring(now_s)
        findings = calibrator.findings
        since = header.samples - _RECENT_S * supervisor.setup.rate_hz
        recent = [entry for entry in self._recent if entry["sample"] >= since] if acquiring else []
        pulses = sum(entry["type"] == "pulse" for entry in recent)
        arm_on_start = supervisor.setup.settings.stimulation.arm_on_start
        armed = supervisor.scheduler.testing or supervisor.arming.may_fire(now_s, arm_on_start)
        reason, why = self._explain(recent) if acquiring else ("stopped", self._no_data(armed))
        if supervisor.packets.advice and reason in _BLAMED_ON_PACKETS:
            why = supervisor.packets.advice
        elif reason in ("disarmed", "calibrating"):
            why = f"{why} {self._pace_advice()}".strip()
        return Status(
            role=supervisor.setup.role.name,
            acquiring=acquiring,
            armed=armed,
            reason=reason,
            why=why,
            seconds=round(supervisor.now_s, 2),
            pulses=int(header.pulses),
            pulses_per_s=round(pulses / _RECENT_S, 1),
            dropped=self._counts["dropped"],
            bursts=self._counts["burst"],
            recent_bursts=self._recent_bursts(),
            block_ms=round(1000 * header.block_s, 2),
            long_packets=bool(supervisor.packets.advice),
            block_time_us=round(1e6 * header.spent_s, 1),
            age_ms=round(1000 * header.age_s, 2),
            calibration=self._calibration if findings else None,
            threshold=significant(calibrator.thresholds.fit.thresholds[0, 0])
            if calibrator.thresholds
            else None,
            protocol=supervisor.scheduler.protocol.progress(supervisor.now_s),
            testing=supervisor.scheduler.testing,
            loopback=supervisor.scheduler.loopback.describe(),
            response=supervisor.responses.describe(supervisor.setup),
            montage=findings.montage.about if findings and findings.montage else None,
            gates=supervisor.leases.describe() + supervisor.state_gates.describe(),
            search=supervisor.scheduler.protocol.search_status,
            output=self._pulser.state,
            settings_revision=supervisor.settings_revision,
            notices=list(self._notices),
            journal=supervisor.journal.path.name
            if supervisor.journal and supervisor.journal.path
            else "",
            task=self.task_relay.status,
        )

    def _recent_bursts(self) -> Entry | None:
        rate_hz, now = self._supervisor.setup.rate_hz, int(self._supervisor.link.header.samples)
        since = max(now - _BURST_SPAN_S * rate_hz, self._detecting_from)
        lengths = [offset - onset for onset, offset in self._bursts if offset >= since]
        if not lengths or now <= since:
            return None
        return {
            "per_s": round(len(lengths) * rate_hz / (now - since), 2),
            "median_ms": round(1000 * statistics.median(lengths) / rate_hz),
        }

    def _pace_advice(self) -> str:
        supervisor, setup = self._supervisor, self._supervisor.setup
        if setup.trigger not in _LOCKED_TRIGGERS or supervisor.now_s < _SETTLED_S:
            return ""
        block_s = float(supervisor.link.header.block_s)
        return supervisor.packets.advice or pace_advice(setup.settings, block_s)

    def _no_data(self, armed: bool) -> str:
        supervisor = self._supervisor
        settings, barred = supervisor.setup.settings, supervisor.scheduler.plan
        if settings.stimulation.arm_on_start and not (supervisor.arming.latched or barred):
            return "No data. Start acquisition in the GUI; it then arms by itself."
        if armed and settings.control.arm_line:
            return "No data, but still armed. A new Start arms again if control.arm_line is high."
        if armed:
            return "No data, but still armed in case this is a stall. A new Start disarms."
        return "No data. Start acquisition in the GUI."

    def _explain(self, recent: list[Entry]) -> tuple[str, str]:
        supervisor = self._supervisor
        setup, calibrator = supervisor.setup, supervisor.calibrator
        reason = Reason(supervisor.link.header.reason)
        name, why = reason.name.lower(), explain(reason, int(supervisor.link.header.culprit))
        if reason == Reason.CALIBRATING:
            left_s = calibrator.frames_missing / setup.conditioning.rate_hz
            why = (
                f"Taking the baseline: {left_s:.0f} s to go." if left_s else "Fitting the baseline."
            )
            return name, f"{why} {calibrator.problem}".strip()
        if reason == Reason.OUTPUT_DOWN:
            return name, self._pulser.problem or "Connecting to the output device."
        if setup.trigger == "none" and reason in (Reason.READY, Reason.DISARMED):
            return "detecting", "Detecting bursts. This plugin sends no stimulation."
        if reason == Reason.DISARMED:
            because = self._disarmed_because.removeprefix("Disarmed").lstrip(":. ")
            return name, " ".join(filter(None, (why, because, supervisor.arming.bar)))
        return (name, why) if reason else self._explain_armed(recent)

    def _explain_armed(self, recent: list[Entry]) -> tuple[str, str]:
        supervisor = self._supervisor
        setup, scheduler = supervisor.setup, supervisor.scheduler
        progress, kinds = scheduler.protocol.progress(0), Counter(entry["type"] for entry in recent)
        if scheduler.testing:
            return "testing", "Sending test pulses to measure the latency."
        for reason, gates in (
            ("no_lease", supervisor.leases),
            ("wrong_state", supervisor.state_gates),
        ):
            if closed := [own["why"] for own in gates.describe() if not own["open"]]:
                return reason, closed[0]
        search = scheduler.protocol.search  # its epochs change too quickly to be read
        if progress and not progress["on"] and not search:
            return "off_epoch", EXPLANATIONS[Reason.OFF_EPOCH]
        if progress and not progress["stimulating"]:
            return "triggers_only", "A triggers-only run: nothing reaches the stimulator."
        if kinds["dropped"] > kinds["pulse"] / 2:
            return "dropping", "Pulses leave too late and are dropped. Lighten the computer's load."
        if kinds["pulse"] and setup.settings.output.mode == "timed" and not setup.needs_pulser:
            return "dry_run", "A dry run, with markers only: output.device is none."
        if kinds["pulse"]:
            return "firing", f"Firing: {search.status['state']}." if search else "Firing."
        for refusal in reversed([entry for entry in recent if entry["type"] == "refusal"]):
            if refusal["reason"] not in ("disarmed", "calibrating"):
                return refusal["reason"], EXPLANATIONS[Reason[refusal["reason"].upper()]]
        return "waiting", _WAITING_FOR.get(setup.trigger, "Waiting for the target phase.")
