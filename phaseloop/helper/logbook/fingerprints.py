"""A few raw samples in the journal, by which a recording can later be matched to it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.journal import Entry, significant
from phaseloop.node.setup import Setup

_EVERY_S = 1.0
_VALUES, _FRAMES_APART = 16, 3


class Fingerprinter:
    def __init__(self, report: Callable[[Entry], None], setup: Setup) -> None:
        self._report, self._step = report, _FRAMES_APART * setup.conditioning.factor
        self._period = self._step * max(round(_EVERY_S * setup.rate_hz / self._step), 2 * _VALUES)
        self._first = setup.conditioning.factor - 1
        self._start, self._values = -1, list[float]()

    def take(self, frames: Array) -> None:
        # Most blocks lie between two fingerprints.
        if frames.size < 2 * _VALUES and not self._touches(frames["sample"]):
            return
        places = (frames["sample"] - self._first) % self._period
        wanted = (places % self._step == 0) & (places < _VALUES * self._step)
        for index in np.flatnonzero(wanted):
            sample = int(frames["sample"][index])
            if not places[index]:
                self._start, self._values = sample, []
            if sample == self._start + len(self._values) * self._step:
                self._values.append(float(frames["probe"][index]))
                if len(self._values) == _VALUES:
                    about = {"sample": self._start, "step": self._step}
                    values = list(map(significant, self._values))
                    self._report({"type": "sync", **about, "values": values})

    def _touches(self, samples: Array) -> bool:
        first, last = ((int(samples[end]) - self._first) % self._period for end in (0, -1))
        return first < _VALUES * self._step or last < first
