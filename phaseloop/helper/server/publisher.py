"""The event stream. It never waits: a subscriber that falls behind loses messages, and can tell."""

from __future__ import annotations

import time
from collections import Counter

import zmq

from phaseloop.bridge.messages import LOOPBACK, VERSION, Message
from phaseloop.journal import to_json

_QUEUE = 2000
_MAX_SUBSCRIPTION_BYTES = 1024
# The raw signal, and settings with their file names, stay on this computer.
_NOT_SHARED = ("signal", "aux", "sync", "start", "settings")


class Publisher:
    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], session: str) -> None:
        self._context, self._session = context, session
        self._local: zmq.Socket[bytes] | None = None
        self._shared: zmq.Socket[bytes] | None = None
        self._sent: Counter[str] = Counter()

    def _bind(self, address: str, port: int) -> zmq.Socket[bytes]:
        socket = self._context.socket(zmq.PUB)
        socket.sndhwm, socket.linger, socket.maxmsgsize = _QUEUE, 100, _MAX_SUBSCRIPTION_BYTES
        try:
            socket.bind(f"tcp://{address}:{port or '*'}")
        except zmq.ZMQError:
            socket.close(0)
            raise
        return socket

    def open(self, port: int) -> str:
        self._local = self._bind(LOOPBACK, port)
        return self._local.getsockopt_string(zmq.LAST_ENDPOINT)

    def share(self, address: str, port: int) -> None:
        self._shared = self._bind(address, port)

    def send(self, message: Message) -> None:
        kind = message["type"]
        self._sent[kind] += 1
        stamp = {"version": VERSION, "session": self._session, "sequence": self._sent[kind]}
        frames = [kind.encode(), to_json({**message, **stamp, "clock_s": time.perf_counter()})]
        for socket in (self._local, None if kind in _NOT_SHARED else self._shared):
            if socket:
                socket.send_multipart(frames, zmq.NOBLOCK)

    def close(self) -> None:
        for socket in filter(None, (self._local, self._shared)):
            socket.close()
