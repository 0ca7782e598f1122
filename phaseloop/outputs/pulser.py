"""Fires a device at the kernel's deadlines. It adds no pulse of its own, and repeats none."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from oscilltrack.kernels.compiled import Array
from phaseloop.node.kernels.codes import Delivery
from phaseloop.node.kernels.exchange import fence
from phaseloop.node.kernels.faults import HELPER_TIMEOUT_S
from phaseloop.outputs.devices import Device, DeviceError

# A sleep may overrun by this much, so the rest of a wait is spent spinning.
_SPIN_S = 0.0025 if sys.platform == "win32" else 0.0012
_POLL_S = 0.0004
_CHORES_S = 0.05


class _Next(NamedTuple):
    deadline_s: float
    void: bool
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
        self._header, self._plan = shared["header"][0], shared["plan"][0]
        self._deliveries = shared["deliveries"]
        self._acquisition, self._handled = (
            int(self._plan["acquisition"]),
            int(self._plan["standing"]),
        )
        self._fired_s, self._lower_s = -math.inf, math.inf

    def _next(self) -> _Next | None:
        """The first planned pulse that has not been dealt with, from a whole plan."""
        plan, version = self._plan, self._plan["version"]
        fence()
        acquisition = int(plan["acquisition"])
        number = self._handled + 1 if acquisition == self._acquisition else 1
        found = None
        if number <= plan["last"]:
            deadlines_s = plan["deadlines_s"]
            overwritten = plan["last"] - number >= deadlines_s.size // 2
            found = _Next(
                -math.inf if overwritten else deadlines_s[number % deadlines_s.size],
                plan["disarms"] != self._header["disarms"],
                plan["min_interval_s"],
                plan["high_s"],
                plan["max_late_s"],
            )
        fence()
        if version % 2 or version != plan["version"]:
            return None
        self._acquisition, self._handled = acquisition, number - 1
        return found

    def _report(self, outcome: Delivery, late_s: float) -> None:
        self._handled += 1
        written = self._header["deliveries_written"]
        self._deliveries[written % self._deliveries.size] = (self._handled, outcome, late_s)
        fence()
        self._header["deliveries_written"] = written + 1

    def act(self) -> float:
        """Do what is due, and return how long it is until the next pulse."""
        pulse, now_s = self._next(), self._clock()
        self._header["pulser_s"] = now_s
        if now_s >= self._lower_s:
            self._device.lower()
            self._lower_s = math.inf
            return 0.0
        if pulse is None:
            return math.inf
        # The guard spaced the deadlines, but the pulse before may have left late.
        free_s = max(self._fired_s + pulse.min_interval_s, self._lower_s if self._is_high else 0)
        if now_s < pulse.deadline_s:
            return pulse.deadline_s - now_s
        late_s = now_s - pulse.deadline_s
        if pulse.void or now_s - self._header["heartbeat_s"] > HELPER_TIMEOUT_S:
            self._report(Delivery.DISARMED, late_s)
        elif free_s - pulse.deadline_s > pulse.max_late_s:
            self._report(Delivery.TOO_SOON, late_s)
        elif late_s > pulse.max_late_s:
            self._report(Delivery.LATE, late_s)
        elif now_s >= free_s:
            self._fire(pulse, now_s)
        return 0.0

    @property
    def _is_high(self) -> bool:
        return self._lower_s < math.inf

    def _fire(self, pulse: _Next, now_s: float) -> None:
        try:
            self._device.fire()
        except DeviceError:
            self._report(Delivery.DEVICE_FAILED, now_s - pulse.deadline_s)
            raise
        self._fired_s = now_s
        if self._device.holds_high:
            self._lower_s = now_s + pulse.high_s
        self._report(Delivery.DELIVERED, now_s - pulse.deadline_s)

    def run(self, wanted: Callable[[], bool]) -> None:
        """Until `wanted`, which may be slow, says no."""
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
                time.sleep(min(idle_s - _SPIN_S, _POLL_S))
