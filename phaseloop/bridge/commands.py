"""Commands. Each gets one answer, with the sample at which it took effect."""

from __future__ import annotations

import hmac
from dataclasses import dataclass
from typing import Any

from phaseloop.bridge.messages import VERSION, Message, parse
from phaseloop.errors import UserError
from phaseloop.helper.status import StatusBoard
from phaseloop.helper.supervisor import Supervisor
from phaseloop.node.kernels.codes import Event
from phaseloop.settings import DECLARATIONS, changed

_PATIENCE_S = 1.5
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
    "mark",
    "task",
    "task_status",
)

Envelope = list[bytes]


@dataclass
class _Pending:
    envelope: Envelope
    reply: Message
    awaits: tuple[Event, int]
    deadline_s: float
    arming: bool


class Commands:
    """Turns requests into `outbox`, a list of (envelope, reply). It knows no sockets."""

    def __init__(self, supervisor: Supervisor, board: StatusBoard, token: str) -> None:
        self._supervisor, self._board, self._token = supervisor, board, token.encode()
        self._pending: list[_Pending] = []
        self._acknowledged: list[tuple[int, int, int]] = []
        self.outbox: list[tuple[Envelope, Message]] = []
        supervisor.acknowledgement_listeners.append(lambda *ack: self._acknowledged.append(ack))

    def take(self, envelope: Envelope, raw: bytes, now_s: float) -> None:
        request = parse(raw) or {}
        identity = request.get("id")
        reply: Message = {"version": VERSION, "ok": True, "sample": None}
        reply["id"] = identity if isinstance(identity, int | str) else None
        try:
            awaits = self._run(self._admit(request), request, reply, now_s)
        except UserError as error:
            awaits, reply = None, {**reply, "ok": False, "error": str(error)}
        if awaits and self._board.acquiring(now_s):
            arming = request["command"] == "arm"
            self._pending.append(_Pending(envelope, reply, awaits, now_s + _PATIENCE_S, arming))
        else:
            self.outbox.append((envelope, reply))

    def answer_what_is_done(self, now_s: float) -> None:
        for pending in list(self._pending):
            kind, code = pending.awaits
            samples = [
                sample for own, seen, sample in self._acknowledged if own == kind and seen >= code
            ]
            if samples or now_s > pending.deadline_s:
                self._pending.remove(pending)
                pending.reply["sample"] = samples[0] if samples else None
                if pending.arming and not (samples and self._supervisor.armed):
                    self._supervisor.disarm()  # it must not arm later, unannounced
                    error = "It did not arm. Is acquisition running, and control.disarm_line low?"
                    pending.reply |= {"ok": False, "error": error}
                self.outbox.append((pending.envelope, pending.reply))
        self._acknowledged.clear()
        self._board.task_desk.service(now_s)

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

    def _run(
        self, command: str, request: Message, reply: Message, now_s: float
    ) -> tuple[Event, int] | None:
        """Returns the kernel's acknowledgement to wait for, if any."""
        supervisor = self._supervisor
        if command == "status":
            reply["status"] = self._board.status(now_s)
        elif command == "get":
            reply |= {**supervisor.setup.to_plain(), "after_reload": supervisor.after_reload}
        elif command == "set":
            return self._set(request.get("changes"), reply)
        elif command == "start_protocol":
            return self._start_protocol(request.get("kind"), reply)
        elif command == "task":
            self._board.task_desk.operate(request.get("action"))
        elif command == "task_status":
            self._board.task_desk.hear(request.get("status"), now_s)
        elif command == "mark":
            return Event.OBEYED, self._board.task_desk.mark(request)
        elif command == "disarm":
            return Event.OBEYED, supervisor.disarm()
        elif not self._board.acquiring(now_s):
            raise UserError("Acquisition is not running. Start it in the GUI first.")
        elif command == "recalibrate":
            return Event.OBEYED, supervisor.recalibrate()
        elif command == "arm":
            return Event.OBEYED, self._arm(now_s)
        elif request.get("confirm") is not True:
            raise UserError(
                'The test sends real pulses. Disconnect the subject, and send "confirm": true.'
            )
        else:
            supervisor.conductor.start_test()
        return None

    def _arm(self, now_s: float) -> int:
        supervisor, status = self._supervisor, self._board.status(now_s)
        if status["output"] in ("starting", "failed") and not supervisor.link.header["relayed"]:
            raise UserError(f"The output device is not ready. {status['why']}")
        if supervisor.setup.runs_protocol:
            supervisor.conductor.protocol.epochs_for(supervisor.setup.settings)
        return supervisor.arm()

    def _set(self, changes: Any, reply: Message) -> tuple[Event, int] | None:
        if not isinstance(changes, dict):
            raise UserError('Give "changes" as an object, like {"phase.center_hz": 20}.')
        before = self._supervisor.setup.settings
        version = self._supervisor.change(changes)
        reply["effects"] = {key: DECLARATIONS[key].effect for key in changes}
        return (Event.ADOPTED, version) if self._supervisor.setup.settings != before else None

    def _start_protocol(self, kind: Any, reply: Message) -> tuple[Event, int] | None:
        """It never arms by itself: a rig that is armed starts now, any other on arming."""
        supervisor, runner = self._supervisor, self._supervisor.conductor.protocol
        changes = {} if kind is None else {"protocol.kind": kind}
        settings = changed(supervisor.setup.settings, changes)
        if settings.protocol.kind == "none":
            raise UserError(
                'Name the protocol: "on_off", "eight_phase", "random_phase" or "playback".'
            )
        if runner.running:
            raise UserError("A protocol is running. Disarm to stop it.")
        runner.epochs_for(settings)
        reply["started"] = supervisor.armed
        before = supervisor.setup.settings
        version = supervisor.change(changes, stay_armed=True)
        return (Event.ADOPTED, version) if settings != before else None
