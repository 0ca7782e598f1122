"""Markers, power and the ball on the Lab Streaming Layer."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from phaseloop.errors import needing

if TYPE_CHECKING:
    from pylsl import StreamOutlet


class LslOutlets:
    """Times are given on the rig's clock, and stamped on LSL's."""

    def __init__(self, source: str) -> None:
        pylsl = needing("pylsl", "neurofeedback.lsl")

        def outlet(name: str, kind: str, labels: list[str], form: str) -> StreamOutlet:
            info = pylsl.StreamInfo(
                f"phaseloop-{name}", kind, len(labels), 0, form, f"{source}-{name}"
            )
            info.set_channel_labels(labels)
            return pylsl.StreamOutlet(info)

        self._markers = outlet("markers", "Markers", ["marker"], "string")
        self._power = outlet("power", "Power", ["power", "threshold"], "float32")
        self._ball = outlet("ball", "Position", ["across", "height"], "float32")
        self._offset_s = pylsl.local_clock() - time.perf_counter()

    def marker(self, text: str, clock_s: float) -> None:
        self._markers.push_sample([text], clock_s + self._offset_s)

    def power(self, level: float, threshold: float, clock_s: float) -> None:
        self._power.push_sample([level, threshold], clock_s + self._offset_s)

    def ball(self, across: float, height: float, clock_s: float) -> None:
        self._ball.push_sample([across, height], clock_s + self._offset_s)
