"""The helper's sockets."""

from __future__ import annotations

import os
import secrets
import time

import psutil
import zmq

from phaseloop.bridge import endpoints
from phaseloop.bridge.messages import LOOPBACK, MAX_REQUEST_BYTES
from phaseloop.helper.server.commands import Commands
from phaseloop.helper.server.publisher import Publisher
from phaseloop.helper.server.status import StatusBoard
from phaseloop.helper.server.streams import Streams
from phaseloop.helper.supervisor import Supervisor
from phaseloop.journal import to_json
from phaseloop.system.folders import RigFolder

_STATUS_S = 0.1
_REQUESTS_S = 0.005
_HELD_UP_S, _FETCHING_S = 0.25, 0.05
_QUEUE = 100
_MAX_ENVELOPE = 4


class Bridge:
    def __init__(self, supervisor: Supervisor, board: StatusBoard, rig: RigFolder) -> None:
        self._supervisor, self._board, self._rig = supervisor, board, rig
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        session, token = secrets.token_hex(6), secrets.token_urlsafe(32)
        self._commands = Commands(supervisor, board, token)
        self._router = self._context.socket(zmq.ROUTER)
        self._router.maxmsgsize, self._router.linger = MAX_REQUEST_BYTES, 100
        self._router.sndhwm = self._router.rcvhwm = _QUEUE
        self._router.bind(f"tcp://{LOOPBACK}:*")
        self._publisher, self._status_s = Publisher(self._context, session), 0.0
        self._emptied_s = self._until_s = time.perf_counter()
        self._resumed_s = 0.0
        self._endpoint = endpoints.Endpoint(
            role=supervisor.setup.role.name,
            session=session,
            pid=os.getpid(),
            started=psutil.Process().create_time(),
            events=self._open_events(),
            commands=self._router.getsockopt_string(zmq.LAST_ENDPOINT),
            token_file=str(endpoints.token_path(rig, session)),
        )
        endpoints.sweep(rig)
        self._endpoint.announce(rig, token)
        Streams(supervisor, self._publisher.send)

    def _open_events(self) -> str:
        wanted = self._supervisor.setup.settings.bridge
        try:
            if wanted.share_port:
                self._publisher.share(wanted.share_address, wanted.share_port)
        except zmq.ZMQError as error:
            self._supervisor.standing_warnings.append(
                f"Events are not shared: {error}. Change bridge.share_port or bridge.share_address."
            )
        try:
            return self._publisher.open(wanted.events_port)
        except zmq.ZMQError as error:
            address = self._publisher.open(0)
            self._supervisor.standing_warnings.append(
                f"Events are on {address}: {error}. Change bridge.events_port."
            )
            return address

    def service(self, now_s: float) -> None:
        """Takes requests for a few milliseconds at most, so a flood cannot stall the helper."""
        if now_s >= self._status_s and self._endpoint.take_disarm():
            self._supervisor.disarm()
        self._commands.answer_what_is_done(time.perf_counter())
        until_s = time.perf_counter() + _REQUESTS_S
        if until_s - self._until_s > _HELD_UP_S:
            self._resumed_s = until_s
        self._until_s = until_s
        while (looked_s := time.perf_counter()) < until_s:
            if not self._router.poll(0):
                # Just after a hold-up, ZMQ's own thread may not have fetched what came meanwhile.
                if looked_s - self._resumed_s > _FETCHING_S:
                    self._emptied_s = looked_s
                break
            *envelope, raw = self._router.recv_multipart()
            if len(envelope) <= _MAX_ENVELOPE:
                self._commands.take(envelope, raw, time.perf_counter(), self._emptied_s)
        for envelope, reply in self._commands.outbox:
            self._router.send_multipart([*envelope, to_json(reply)], zmq.NOBLOCK)
        self._commands.outbox.clear()
        if now_s >= self._status_s:
            self._status_s = now_s + _STATUS_S
            sample = int(self._supervisor.link.header.samples)
            self._publisher.send({"type": "status", "sample": sample, **self._board.status(now_s)})

    def wait(self, milliseconds: int) -> None:
        """Sleep, unless a request comes."""
        self._router.poll(milliseconds)

    def close(self) -> None:
        self._endpoint.withdraw(self._rig)
        self._router.close()
        self._publisher.close()
        self._context.term()
