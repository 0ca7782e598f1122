"""Steps through a protocol by the sample clock. The kernel keeps each epoch's exact times."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from phaseloop.errors import UserError
from phaseloop.helper.protocols.epochs import Epoch, closed_loop_epochs
from phaseloop.helper.protocols.playback import epochs_from, epochs_in
from phaseloop.journal import Entry
from phaseloop.node.kernels.records import SCHEDULE
from phaseloop.node.stimulation_parameters import EpochPlan
from phaseloop.settings import Settings

_AFTER_EFFECT_S = 0.5


class ProtocolRunner:
    """Off- and on-epochs alternate, with an off-epoch at either end.

    `plan` is what the kernel should run. `rested` is told the span of each off-epoch as it ends.
    """

    def __init__(
        self, folder: Path, report: Callable[[Entry], None], rested: Callable[[float, float], None]
    ) -> None:
        self._folder, self._report, self._rested = folder, report, rested
        self._epochs: list[Epoch] = []
        self._last_closed_loop: list[Entry] = []
        self.plan: EpochPlan | None = None
        self._index, self._start_s, self._announced = 0, 0.0, False
        self._settings = Settings()

    @property
    def running(self) -> bool:
        return bool(self._epochs)

    def epochs_for(self, settings: Settings) -> list[Epoch]:
        """Raises `UserError` if there is nothing to play back."""
        protocol = settings.protocol
        if protocol.kind != "playback":
            return closed_loop_epochs(settings)
        name = protocol.playback_file
        epochs = epochs_from(self._folder / name) if name else epochs_in(self._last_closed_loop)
        if not any(epoch.train_s for epoch in epochs):
            raise UserError(
                "There are no pulses to play back. Run a protocol first, or name a journal or a "
                "pulses.csv in protocol.playback_file."
            )
        return epochs

    def start(self, settings: Settings, now_s: float) -> None:
        self._epochs, self._settings = self.epochs_for(settings), settings
        if settings.protocol.kind != "playback":
            self._last_closed_loop = []
        self._say("started", epochs=len(self._epochs), seed=settings.protocol.seed)
        self._prepare(0, now_s)

    def stop(self, state: str = "stopped") -> None:
        if self.running:
            self._say(state)
        self._epochs, self.plan = [], None

    def note(self, entry: Entry) -> None:
        """Remember what a later playback will need."""
        closed_loop = self.running and self._settings.protocol.kind != "playback"
        if closed_loop and entry["type"] in ("epoch", "pulse", "dropped"):
            self._last_closed_loop.append(entry)

    def advance(self, now_s: float) -> bool:
        """False once the last off-epoch is over."""
        if self._index == len(self._epochs):
            return now_s < self._start_s
        epoch, plan = self._epochs[self._index], self.plan
        assert plan
        if now_s >= plan.start_s and not self._announced:
            self._announced = True
            self._rested(
                plan.start_s - self._settings.protocol.off_s + _AFTER_EFFECT_S,
                plan.start_s - _AFTER_EFFECT_S / 2,
            )
            about = {
                "run": epoch.run,
                "target_deg": epoch.target_deg,
                "stimulating": epoch.stimulating,
            }
            times = {"start_s": round(plan.start_s, 6), "stop_s": round(plan.stop_s, 6)}
            self._report({"type": "epoch", "number": self._index + 1, **times, **about})
        if now_s >= plan.stop_s:
            self._prepare(self._index + 1, plan.stop_s)
        elif (
            plan.schedule_s
            and len(plan.schedule_s) == SCHEDULE
            and now_s > plan.schedule_s[SCHEDULE // 2]
        ):
            self.plan = replace(plan, schedule_s=self._schedule(epoch, now_s))
        return True

    def progress(self, now_s: float) -> dict[str, Any] | None:
        if not self.running:
            return None
        protocol, index = self._settings.protocol, min(self._index, len(self._epochs) - 1)
        coming_s = sum(epoch.seconds + protocol.off_s for epoch in self._epochs[self._index :])
        return {
            "kind": protocol.kind,
            "epoch": index + 1,
            "epochs": len(self._epochs),
            "on": self._announced,
            "stimulating": self._epochs[index].stimulating,
            "target_deg": self._epochs[index].target_deg,
            "remaining_s": round(self._start_s + coming_s - now_s, 1),
        }

    def _say(self, state: str, **more: object) -> None:
        kind = self._settings.protocol.kind
        message = f"The {kind} protocol has {state}."
        self._report({"type": "protocol", "kind": kind, "state": state, "message": message, **more})

    def _schedule(self, epoch: Epoch, now_s: float) -> tuple[float, ...] | None:
        if epoch.train_s is None:
            return None
        first = bisect.bisect_left(epoch.train_s, now_s - self._start_s)
        return tuple(self._start_s + time_s for time_s in epoch.train_s[first : first + SCHEDULE])

    def _prepare(self, index: int, rest_from_s: float) -> None:
        protocol = self._settings.protocol
        self._index, self._start_s, self._announced = index, rest_from_s + protocol.off_s, False
        if index == len(self._epochs):
            self.plan = EpochPlan()
            return
        epoch = self._epochs[index]
        self.plan = EpochPlan(
            self._start_s,
            self._start_s + epoch.seconds,
            epoch.target_deg,
            withheld=not epoch.stimulating,
            random_seed=protocol.seed + 1 if protocol.kind == "random_phase" else 0,
            schedule_s=self._schedule(epoch, rest_from_s),
        )
