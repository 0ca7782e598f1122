"""Journals what the pulser did with each pulse."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from phaseloop.helper.logbook.entries import entry_for
from phaseloop.helper.supervisor import Supervisor
from phaseloop.journal import finite
from phaseloop.node.kernels.codes import Delivery, Event
from phaseloop.node.kernels.records import DeliverySlot, EventSlot

_PATIENCE_S = 0.15


class DeliveryLog:
    """The kernel reports a pulse with the next block. At Stop there is none, so this does."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._waiting: deque[tuple[float, DeliverySlot]] = deque()
        supervisor.ending_listeners.append(lambda: self.service(math.inf))

    def service(self, now_s: float) -> None:
        supervisor = self._supervisor
        read_s = supervisor.arming.now_s
        self._waiting.extend((read_s, own) for own in supervisor.link.deliveries.read())
        while self._waiting:
            since_s, delivery = self._waiting[0]
            unreported = delivery.number > supervisor.last_pulse
            if delivery.acquisition > supervisor.acquisition or (
                unreported
                and delivery.acquisition == supervisor.acquisition
                and now_s < since_s + _PATIENCE_S
            ):
                return
            self._waiting.popleft()
            if delivery.acquisition == supervisor.acquisition:
                self._journal(delivery, unreported)

    def _journal(self, delivery: DeliverySlot, unreported: bool) -> None:
        supervisor, outcome = self._supervisor, Delivery(delivery.outcome)
        if unreported:
            line, values = supervisor.setup.settings.output.marker_line - 1, delivery.values
            event = np.array([(Event.PULSE, line, values[-2], values)], EventSlot.layout)[0]
            supervisor.report(entry_for(event) or {})
        late_ms = finite(1000 * delivery.late_s, 3)
        entry = {"type": "delivered", "number": int(delivery.number), "late_ms": late_ms}
        if outcome != Delivery.DELIVERED:
            entry |= {"type": "dropped", "reason": outcome.name.lower()}
        supervisor.report(entry)
