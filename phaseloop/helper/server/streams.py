"""The events that are not journal entries: phase, signal, the task's channels and power."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.bridge.messages import Message
from phaseloop.helper.supervisor import Supervisor
from phaseloop.journal import rounded

_MAX_FRAMES = 4096
_MAX_POWER_CHANNELS = 64


class Streams:
    """Passes every event of a supervisor to `send`."""

    def __init__(self, supervisor: Supervisor, send: Callable[[Message], None]) -> None:
        self._supervisor, self._send = supervisor, send
        supervisor.listeners.append(send)
        supervisor.frame_listeners.append(self._send_frames)
        supervisor.level_listeners.append(self._send_power)

    def _send_frames(self, frames: Array) -> None:
        frames, header = frames[-_MAX_FRAMES:], self._supervisor.link.header
        sample, estimate = int(frames["sample"][-1]), frames["estimate"]
        # The newest frame ends a little before the newest sample.
        age_s = header.age_s + (header.samples - 1 - sample) / self._supervisor.setup.rate_hz
        newest = {"sample": sample, "arrival_s": float(header.arrival_s), "age_s": float(age_s)}
        degrees = round(float(np.angle(estimate[-1], deg=True)), 1) % 360
        about = {"phase_deg": degrees, "amplitude": float(abs(estimate[-1]))}
        self._send({"type": "phase", **newest, **about, "good": not frames["fault"][-1]})
        if channels := self._supervisor.setup.aux_channels():
            values = frames["aux"][:, : len(channels)].T.tolist()
            self._send({"type": "aux", **newest, "channels": channels, "values": values})
        traces = {"input": frames["clean"], "band": estimate.real, "level": frames["level"]}
        columns = {name: rounded(values) for name, values in traces.items()}
        self._send({"type": "signal", **newest, **columns, "bursting": frames["bursting"].tolist()})

    def _send_power(self, samples: Array, levels: Array) -> None:
        supervisor, shown = self._supervisor, slice(_MAX_POWER_CHANNELS)
        if thresholds := supervisor.calibrator.thresholds:
            about = {"type": "power", "arrival_s": float(supervisor.link.header.arrival_s)}
            about["thresholds"] = thresholds.fit.thresholds[shown].tolist()
            for sample, level in zip(samples, levels, strict=True):
                self._send({**about, "sample": int(sample), "levels": level[shown].tolist()})
