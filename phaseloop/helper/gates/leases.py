"""Gates that a lab's own programs hold open, each for a moment at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from phaseloop.errors import UserError
from phaseloop.journal import Entry
from phaseloop.node.kernels.records import Header

LONGEST_LEASE_S = 10.0


class Leases:
    """Times are on the clock of the blocks' arrival. The kernel lets a lease lapse by itself."""

    def __init__(self, header: Header, report: Callable[[Entry], None]) -> None:
        self._header, self._report = header, report
        self._until_s: dict[str, float] = {}
        self._open: dict[str, bool] = {}

    def begin(self, names: Sequence[str]) -> None:
        """Leases that are still wanted run on, and all are journalled again."""
        for name in self._open.keys() - names:
            self._tell(name, False)
        self._until_s, self._open = {name: self._until_s.get(name, -math.inf) for name in names}, {}
        self._header.lease_until_s = min(self._until_s.values(), default=-math.inf)

    def grant(self, name: object, seconds: object, asked_s: float) -> None:
        """It runs from when it was asked for, so a request that was held up gains nothing."""
        if not isinstance(name, str) or name.lower() not in self._until_s:
            listed = ", ".join(self._until_s) or "none"
            raise UserError(f"No such lease is asked for. Add its name to state.leases ({listed}).")
        if not (isinstance(seconds, int | float) and 0 <= seconds <= LONGEST_LEASE_S):
            raise UserError(f'Give "seconds" from 0, which closes it, to {LONGEST_LEASE_S:g}.')
        self._until_s[name.lower()] = asked_s + seconds if seconds else -math.inf
        self._header.lease_until_s = min(self._until_s.values())

    def service(self, now_s: float) -> None:
        for name, until_s in self._until_s.items():
            if (held := now_s < until_s) != self._open.get(name):
                self._open[name] = held
                self._tell(name, held)

    def _tell(self, name: str, held: bool) -> None:
        self._report({"type": "gate", "name": f"lease {name}", "open": held, "value": None})

    def describe(self) -> list[Entry]:
        waiting = 'Waiting for your program to hold the lease "{}" open.'
        return [
            {"name": f"lease {name}", "open": held, "why": "" if held else waiting.format(name)}
            | {"value": None, "threshold": None}
            for name, held in self._open.items()
        ]
