"""The event stream. It never waits: a subscriber that falls behind loses messages, and can tell."""

from __future__ import annotations

import time
from collections import Counter

import numpy as np
import zmq

from oscilltrack.kernels.compiled import Array
from phaseloop.bridge.messages import LOOPBACK, VERSION, Message
from phaseloop.journal import to_json

_QUEUE = 2000
_MAX_SUBSCRIPTION_BYTES = 1024
_MAX_SIGNAL_FRAMES = 4096
_MAX_POWER_CHANNELS = 64
# The raw signal, and settings with their file names, stay on this computer.
_NOT_SHARED = ("signal", "start", "settings")


def _rounded(values: Array) -> list[float]:
    """To five digits of the largest, which keeps the JSON short whatever the unit."""
    values = np.nan_to_num(values.astype(float), nan=0, posinf=0, neginf=0)
    largest = np.abs(values).max(initial=0) or 1
    return values.round(4 - int(np.floor(np.log10(largest)))).tolist()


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

    def send_frames(self, frames: Array, arrival_s: float) -> None:
        frames = frames[-_MAX_SIGNAL_FRAMES:]
        newest, estimate = (
            {"sample": int(frames["sample"][-1]), "arrival_s": arrival_s},
            frames["estimate"],
        )
        degrees = round(float(np.angle(estimate[-1], deg=True)), 1) % 360
        about = {
            "phase_deg": degrees,
            "amplitude": float(abs(estimate[-1])),
            "good": not frames["fault"][-1],
        }
        self.send({"type": "phase", **newest, **about})
        traces = {"input": frames["clean"], "band": estimate.real, "level": frames["level"]}
        columns = {name: _rounded(values) for name, values in traces.items()}
        self.send({"type": "signal", **newest, **columns, "bursting": frames["bursting"].tolist()})

    def send_power(self, samples: Array, levels: Array, thresholds: Array) -> None:
        shown = slice(_MAX_POWER_CHANNELS)
        for sample, level in zip(samples, levels, strict=True):
            tables = {"levels": level[shown].tolist(), "thresholds": thresholds[shown].tolist()}
            self.send({"type": "power", "sample": int(sample), **tables})

    def close(self) -> None:
        for socket in filter(None, (self._local, self._shared)):
            socket.close()
