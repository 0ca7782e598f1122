"""Notices an acquisition board whose rate makes its packets last long."""

from __future__ import annotations

from collections.abc import Callable

from phaseloop.journal import Entry
from phaseloop.node.kernels.records import Header
from phaseloop.node.setup import Setup, long_packet_advice

_PACKET_SHARE = 0.4  # a packet may be cut in two
_SURE_S = 2.0


class PacketWatch:
    """`advice` is empty unless the packets spoil the timing."""

    def __init__(self, header: Header, report: Callable[[Entry], None]) -> None:
        self._header, self._report = header, report
        self.advice, self._acquisition = "", 0

    def check(self, setup: Setup, acquisition: int) -> None:
        header = self._header
        if acquisition != self._acquisition:
            self.advice, self._acquisition = "", acquisition
        packets = header.packet_share > _PACKET_SHARE
        if packets and not self.advice and header.samples > _SURE_S * setup.rate_hz:
            self.advice = long_packet_advice(setup.rate_hz)
            if self.advice:
                self._report({"type": "warning", "message": self.advice})
