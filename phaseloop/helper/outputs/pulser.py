"""Fires a device at the kernel's deadlines. It adds no pulse of its own, and repeats none."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from oscilltrack.kernels.compiled import Array
from phaseloop.helper.outputs.devices import Device, DeviceError
from phaseloop.node.kernels.codes import Delivery, Reason
from phaseloop.node.kernels.exchange import fence
from phaseloop.node.kernels.faults import HELPER_TIMEOUT_S
from phaseloop.node.kernels.records import DEADLINES, Header, PulsePlan

# A sleep may overrun by this much, so the rest of a wait is spent spinning.
_SPIN_S = 0.0025 if sys.platform == "win32" else 0.0012
_POLL_S = 0.0004
_DOZE_S = 0.06
_CHORES_S = 0.05
_SILENCE_S = 0.5
_SLACK_S = 0.05
_MAY_PLAY = (Reason.READY, Reason.MAX_PULSES)  # the last train has been counted whole


class _Next(NamedTuple):
    version: int
    deadline_s: float
    permit: int
    values: Array
    min_interval_s: float
    high_s: float
    max_late_s: float


class Pulser:
    """`shared` holds the `header`, `plan` and `deliveries` of the node's shared memory."""

    def __init__(
        self,
        device: Device,
        shared: dict[str, Array],
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._device, self._clock = device, clock
        self._header: Header = shared["header"][0]
        self._plan: PulsePlan = shared["plan"][0]
        self._deliveries = shared["deliveries"]
        self._acquisition = int(self._plan.acquisition)
        self._handled = int(self._plan.standing)
        self._fired_s, self._lower_s, self._permit = -math.inf, math.inf, 0
        self._header.train, self._header.playing_until_s = device.train, 0
        self._header.disarms_heeded = self._header.disarms
        fence()

    def _next(self) -> _Next | None:
        """The first planned pulse that has not been dealt with, from a whole plan."""
        plan, version = self._plan, int(self._plan.version)
        fence()
        acquisition = int(plan.acquisition)
        number = self._handled + 1 if acquisition == self._acquisition else 1
        found = None
        if number <= plan.last:
            slot = number % DEADLINES
            overwritten = plan.last - number >= DEADLINES // 2
            found = _Next(
                version,
                -math.inf if overwritten else plan.deadlines_s[slot],
                plan.permits[slot],
                plan.values[slot].copy(),
                plan.min_interval_s,
                plan.high_s,
                plan.max_late_s,
            )
        fence()
        if version % 2 or version != plan.version:
            return None
        self._acquisition, self._handled = acquisition, number - 1
        return found

    def _claim(self, pulse: _Next) -> bool:
        """Once this is true, the kernel will not withdraw the pulse."""
        header = self._header
        header.claimed_number = self._handled + 1
        fence()
        header.claimed_acquisition = self._acquisition
        fence()
        if self._plan.version != pulse.version:
            header.claimed_number = self._handled
        return bool(header.claimed_number > self._handled)

    def _is_allowed(self, permit: int, now_s: float) -> bool:
        header = self._header
        latched = header.disarms != header.disarms_obeyed
        fence()  # the kernel withdraws the permit before it releases the latch
        current = permit == header.permit and now_s - header.heartbeat_s <= HELPER_TIMEOUT_S
        return bool(current and not latched)

    def _report(self, outcome: Delivery, pulse: _Next, now_s: float) -> None:
        self._handled += 1
        written, late_s = self._header.deliveries_written, now_s - pulse.deadline_s
        delivery = (self._handled, outcome, late_s, self._acquisition, pulse.values)
        self._deliveries[written % self._deliveries.size] = delivery
        fence()
        self._header.deliveries_written = written + 1

    def _stop_if_told(self, now_s: float) -> None:
        """A disarm, a fault or a lack of data ends what the device is playing."""
        header, disarms = self._header, int(self._header.disarms)
        playing = self._is_high or now_s < self._fired_s + self._device.train.busy_s + _SLACK_S
        fed = now_s - header.arrival_s < _SILENCE_S and header.reason in _MAY_PLAY
        if self._permit and playing and not (fed and self._is_allowed(self._permit, now_s)):
            self._device.lower()
            self._lower_s, self._permit, header.playing_until_s = math.inf, 0, 0
        header.disarms_heeded = disarms

    def act(self) -> float:
        """Do what is due, and return how long it is until the next pulse."""
        pulse, now_s, train = self._next(), self._clock(), self._device.train
        self._stop_if_told(now_s)
        self._header.pulser_s = now_s
        if now_s >= self._lower_s:
            self._device.lower()
            self._lower_s = math.inf
            return 0.0
        if pulse is None:
            return math.inf
        if now_s < pulse.deadline_s:
            return pulse.deadline_s - now_s
        # The guard spaced the deadlines, but the pulse before may have left late.
        rest_s = max(train.repeats * train.period_s + pulse.min_interval_s, train.busy_s)
        free_s = max(self._fired_s + rest_s, self._lower_s if self._is_high else 0)
        if not self._claim(pulse):
            return 0.0
        if not self._is_allowed(pulse.permit, now_s):
            self._report(Delivery.DISARMED, pulse, now_s)
        elif free_s - pulse.deadline_s > pulse.max_late_s:
            self._report(Delivery.TOO_SOON, pulse, now_s)
        elif (now_s := self._clock()) - pulse.deadline_s > pulse.max_late_s:
            self._report(Delivery.LATE, pulse, now_s)
        elif now_s >= free_s:
            self._fire(pulse, now_s)
        return 0.0

    @property
    def _is_high(self) -> bool:
        return self._lower_s < math.inf

    def _fire(self, pulse: _Next, now_s: float) -> None:
        self._header.playing_until_s = now_s + self._device.train.busy_s
        try:
            self._device.fire()
        except DeviceError:
            self._report(Delivery.DEVICE_FAILED, pulse, now_s)
            raise
        self._fired_s, self._permit = now_s, pulse.permit
        if self._device.holds_high:
            self._lower_s = now_s + pulse.high_s
        self._report(Delivery.DELIVERED, pulse, now_s)

    def run(self, wanted: Callable[[], bool]) -> None:
        """Until `wanted` says no."""
        chores_s = 0.0
        while True:
            # The end of a pulse is not spun for: the system needs the core to send its start.
            idle_s = self.act()
            if idle_s <= _SPIN_S and self._clock() < chores_s + _CHORES_S:
                continue
            if self._clock() >= chores_s:
                chores_s = self._clock() + _CHORES_S
                self._device.poll()
                if not wanted():
                    return
            else:
                time.sleep(_DOZE_S if self._may_doze(idle_s) else min(idle_s - _SPIN_S, _POLL_S))

    def _may_doze(self, idle_s: float) -> bool:
        """While disarmed. Either this sees an arm, or the kernel sees the doze and waits it out."""
        if self._header.permit or self._is_high or idle_s < math.inf:
            return False
        self._header.dozing_until_s = self._clock() + _DOZE_S + _SPIN_S
        fence()
        return not self._header.permit
