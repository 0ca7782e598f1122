"""The recordings, and printing tables."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from oscilltrack import Band
from phaseloop.recordings import ArrayRecording
from phaseloop.settings import Settings, load_settings
from tests.support.signals import RECORDINGS, offline

BASELINE_S = 30
_TITLES = {"m1": "Motor cortex", "theta": "Hippocampus", "alpha": "EEG alpha"}


def signals_folder() -> Path:
    if not (folder := os.environ.get("PHASELOOP_DATA")):
        sys.exit("Set PHASELOOP_DATA to the folder of recordings that docs/figures.md lists.")
    return Path(folder, "signals")


@dataclass(frozen=True)
class Case:
    """`samples` is (channels, samples); the first channel is followed."""

    samples: np.ndarray
    rate_hz: int
    band: Band

    @property
    def signal(self) -> np.ndarray:
        return self.samples[0].astype(float)

    @property
    def recording(self) -> ArrayRecording:
        return ArrayRecording(Path(), self.samples, self.rate_hz)

    @cached_property
    def truth(self) -> np.ndarray:
        return offline(self.signal, self.rate_hz, self.band.center_hz, self.band.half_width_hz)

    @property
    def fitted(self) -> slice:
        """The part of the baseline whose true phase depends on nothing later."""
        return slice(self.rate_hz, (BASELINE_S - 1) * self.rate_hz)

    @property
    def unseen(self) -> slice:
        return slice((BASELINE_S + 1) * self.rate_hz, self.samples.shape[1] - 2 * self.rate_hz)

    def truth_ahead(self, seconds: float) -> np.ndarray:
        whole = round(seconds * self.rate_hz)
        rest_s = seconds - whole / self.rate_hz
        return np.roll(self.truth, -whole) * np.exp(2j * np.pi * self.band.center_hz * rest_s)

    def settings(self, changes: dict[str, object] | None = None) -> Settings:
        band = {"phase.center_hz": self.band.center_hz}
        band["phase.half_width_hz"] = self.band.half_width_hz
        return load_settings(None, {**band, **(changes or {})})


def rest_eeg(band: Band) -> list[Case]:
    folder = signals_folder()
    paths = [folder / RECORDINGS["alpha"][0], *sorted(folder.glob("rest_eeg_500hz/*.npy"))]
    return [Case(np.load(path)[None], 500, band) for path in paths]


def standard_cases() -> dict[str, Case]:
    return {
        _TITLES[name]: Case(np.load(signals_folder() / file)[None], rate_hz, Band(*band))
        for name, (file, rate_hz, *band) in RECORDINGS.items()
    }


def errors_deg(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.abs(np.angle(truth * estimate.conj(), deg=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()
