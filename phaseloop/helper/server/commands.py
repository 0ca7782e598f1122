"""Commands. Each gets one answer, with the sample at which it took effect."""

from __future__ import annotations

import hmac
import math
from dataclasses import dataclass

from phaseloop.bridge.messages import STARTS_PULSES, VERSION, Message, parse
from phaseloop.errors import UserError
from phaseloop.helper.server.status import StatusBoard
from phaseloop.helper.supervisor import Supervisor
from phaseloop.node.kernels.codes import Event
from phaseloop.settings import DECLARATIONS, changed

_PATIENCE_S = 1.5
_DELIVERY_S = 0.05  # an answer must reach its sender before that gives up
_MAX_PENDING = 64
_COMMANDS = (
    "status",
    "get",
    "set",
    "arm",
    "disarm",
    "recalibrate",
    "start_protocol",
    "measure_latency",
    "lease",
    "mark",
    "task",
    "task_status",
)

Envelope = list[bytes]


@dataclass
class _Pending:
    envelope: Envelope
    reply: Message
    command: str
    asked_s: float
    deadline_s: float
    awaits: tuple[Event, int] | None = None
    disarms: int = 0


def _time_in(request: Message, key: str, otherwise_s: float) -> float:
    value = request.get(key)
    return value if type(value) is float and math.isfinite(value) else otherwise_s


class Commands:
    """Turns requests into `outbox`, a list of (envelope, reply). It knows no sockets."""

    def __init__(self, supervisor: Supervisor, board: StatusBoard, token: str) -> None:
        self._supervisor, self._board, self._token = supervisor, board, token.encode()
        self._pending: list[_Pending] = []
        self._acknowledged: list[tuple[int, int, int]] = []
        self.outbox: list[tuple[Envelope, Message]] = []
        supervisor.acknowledgement_listeners.append(lambda *ack: self._acknowledged.append(ack))

    def take(
        self, envelope: Envelope, raw: bytes, now_s: float, since_s: float | None = None
    ) -> None:
        """A request that does not say when it was sent came between `since_s` and `now_s`."""
        request, supervisor = parse(raw) or {}, self._supervisor
        identity = request.get("id")
        reply: Message = {"version": VERSION, "ok": True, "sample": None}
        reply["id"] = identity if isinstance(identity, int | str) else None
        safest_s = now_s if since_s is None or request.get("command") == "disarm" else since_s
        asked_s = min(_time_in(request, "sent_s", safest_s), now_s)
        pending = _Pending(envelope, reply, "", asked_s, now_s + _PATIENCE_S)
        try:
            pending.command = self._admit(request)
            if pending.command in STARTS_PULSES:
                gives_up_s = _time_in(request, "expires_s", math.inf) - _DELIVERY_S
                pending.deadline_s = min(asked_s + _PATIENCE_S, gives_up_s)
            pending.awaits = self._run(pending, request, now_s)
        except UserError as error:
            reply |= {"ok": False, "error": str(error)}
        pending.disarms = int(supervisor.link.header.disarms)
        if pending.command == "disarm":
            waits = not self._is_stopped(pending, now_s)
        else:
            waits = pending.command == "arm" or self._board.acquiring(now_s)
        if pending.awaits and waits:
            self._pending.append(pending)
        else:
            self.outbox.append((envelope, reply))

    def answer_what_is_done(self, now_s: float) -> None:
        waiting, self._pending = self._pending, []
        for pending in waiting:
            assert pending.awaits
            kind, code = pending.awaits
            if pending.reply["sample"] is None:
                samples = (
                    at for own, seen, at in self._acknowledged if own == kind and seen >= code
                )
                pending.reply["sample"] = next(samples, None)
            done = pending.reply["sample"] is not None
            if pending.command == "disarm":
                done = self._is_stopped(pending, now_s)
            if done or now_s > pending.deadline_s:
                self._conclude(pending, done, now_s)
            else:
                self._pending.append(pending)
        self._acknowledged.clear()
        self._board.task_relay.service(now_s)

    def _is_stopped(self, pending: _Pending, now_s: float) -> bool:
        arming = self._supervisor.arming
        obeyed = pending.reply["sample"] is not None
        return (obeyed or arming.is_idle(now_s)) and arming.pulser_has_stopped(pending.disarms)

    def _conclude(self, pending: _Pending, done: bool, now_s: float) -> None:
        supervisor, error = self._supervisor, ""
        if pending.command == "disarm" and not done:
            error = (
                "The disarm is latched, but the GUI or the pulser is held up and has not confirmed "
                "it. One more pulse or the rest of a train could leave. Switch the stimulator off."
            )
        elif pending.command == "arm":
            undisturbed = pending.disarms == supervisor.link.header.disarms
            if done and undisturbed and supervisor.armed and now_s <= pending.deadline_s:
                assert pending.awaits
                supervisor.arming.confirm(pending.awaits[1])
            else:
                why = "Is acquisition running?" if undisturbed else "A disarm came after it."
                error = f"It did not arm. {supervisor.arming.bar or why}"
                if undisturbed:
                    supervisor.disarm(pending.asked_s)
        if error:
            pending.reply |= {"ok": False, "error": error}
        self.outbox.append((pending.envelope, pending.reply))

    def _admit(self, request: Message) -> str:
        token, command = request.get("token"), request.get("command")
        if not isinstance(token, str) or not hmac.compare_digest(
            token.encode(errors="replace"), self._token
        ):
            raise UserError(
                'Send a JSON object whose "token" is the text in the endpoint\'s token_file.'
            )
        if request.get("version", VERSION) != VERSION:
            raise UserError(f"This helper speaks version {VERSION}. Update phaseloop.")
        if command not in _COMMANDS:
            raise UserError(f"There is no such command. Use one of: {', '.join(_COMMANDS)}.")
        if len(self._pending) >= _MAX_PENDING and command != "disarm":
            raise UserError("Too many commands are waiting. Wait for their answers.")
        return command

    def _run(self, pending: _Pending, request: Message, now_s: float) -> tuple[Event, int] | None:
        """Returns the kernel's acknowledgement to wait for, if any."""
        supervisor, command, reply = self._supervisor, pending.command, pending.reply
        if command == "status":
            reply["status"] = self._board.status(now_s)
        elif command == "get":
            reply |= {**supervisor.setup.to_plain(), "after_reload": supervisor.after_reload}
        elif command == "set":
            return self._set(request.get("changes"), reply)
        elif command == "start_protocol":
            self._check_fresh(pending, now_s)
            return self._start_protocol(request.get("kind"), reply)
        elif command == "lease":
            supervisor.leases.grant(request.get("name"), request.get("seconds"), pending.asked_s)
        elif command == "task":
            self._board.task_relay.operate(request.get("action"))
        elif command == "task_status":
            self._board.task_relay.hear(request.get("status"), now_s)
        elif command == "mark":
            return Event.OBEYED, self._board.task_relay.mark(request)
        elif command == "disarm":
            return Event.OBEYED, supervisor.disarm(pending.asked_s)
        elif not self._board.acquiring(now_s):
            raise UserError("Acquisition is not running. Start it in the GUI first.")
        elif command == "recalibrate":
            return Event.OBEYED, supervisor.recalibrate()
        elif command == "arm":
            return Event.OBEYED, self._arm(pending, now_s)
        elif request.get("confirm") is not True:
            raise UserError(
                'The test sends real pulses. Disconnect the subject, and send "confirm": true.'
            )
        else:
            self._check_fresh(pending, now_s)
            supervisor.scheduler.start_test(pending.asked_s)
        return None

    def _check_fresh(self, pending: _Pending, now_s: float) -> None:
        """One that has been overtaken starts nothing, and one that is overdue disarms."""
        supervisor, arms = self._supervisor, pending.command != "start_protocol"
        if arms and supervisor.arming.bar:
            raise UserError(f"It did not arm. {supervisor.arming.bar}")
        if overdue := now_s > pending.deadline_s:
            supervisor.disarm(pending.asked_s)
        if overdue or (arms and supervisor.arming.is_overtaken(pending.asked_s)):
            raise UserError(
                "It did not arm: the command was held up, or a disarm or a new acquisition came "
                "after it. Send it again."
            )

    def _arm(self, pending: _Pending, now_s: float) -> int:
        supervisor, status = self._supervisor, self._board.status(now_s)
        self._check_fresh(pending, now_s)
        if supervisor.scheduler.testing:
            raise UserError("The latency test is running. Wait for its end, or disarm.")
        if status["output"] in ("starting", "failed") and not supervisor.link.header.relayed:
            raise UserError(f"The output device is not ready. {status['why']}")
        if supervisor.setup.runs_protocol:
            supervisor.scheduler.protocol.epochs_for(supervisor.setup.settings)
        return supervisor.arming.arm(pending.asked_s, pending.deadline_s)

    def _set(self, changes: object, reply: Message) -> tuple[Event, int] | None:
        if not isinstance(changes, dict):
            raise UserError('Give "changes" as an object, like {"phase.center_hz": 20}.')
        before = self._supervisor.setup.settings
        version = self._supervisor.change(changes)
        reply["effects"] = {key: DECLARATIONS[key].effect for key in changes}
        return (Event.ADOPTED, version) if self._supervisor.setup.settings != before else None

    def _start_protocol(self, kind: object, reply: Message) -> tuple[Event, int] | None:
        """It never arms by itself: a rig that is armed starts now, any other on arming."""
        supervisor, runner = self._supervisor, self._supervisor.scheduler.protocol
        changes = {} if kind is None else {"protocol.kind": kind}
        settings = changed(supervisor.setup.settings, changes)
        if settings.protocol.kind == "none":
            raise UserError(
                'Name the protocol: "on_off", "sham", "eight_phase", "search", "random_phase" '
                'or "playback".'
            )
        if runner.running:
            raise UserError("A protocol is running. Disarm to stop it.")
        runner.epochs_for(settings)
        reply["started"] = supervisor.armed and not supervisor.arming.latched
        before = supervisor.setup.settings
        version = supervisor.change(changes, stay_armed=True)
        return (Event.ADOPTED, version) if settings != before else None
