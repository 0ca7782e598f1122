"""How often the report claims an effect that depends on phase, when the truth is known."""

from __future__ import annotations

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table
from phaseloop.analysis import ALPHA
from phaseloop.analysis.stimulation.effects import effect
from tests.support import sessions
from tests.support.stimulators import wave

TRUTHS: list[tuple[str, int, dict[str, Any]]] = [
    ("No effect", 200, {}),
    ("Power changes by +2.5 to -1.3 dB", 30, {"gains_db": sessions.PAPER_DB}),
    ("Each pulse kicks the oscillator as much", 30, {"kick": 0.27}),
]


def _claims(seed: int, truth: dict[str, Any]) -> tuple[bool, bool]:
    length_ms, height, late = np.random.default_rng(seed).uniform([30, 1, 0.2], [120, 2, 0.8])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        response = wave(length_ms, height, sessions.RATE)
        if seed % 2:  # a smaller second wave, which ends by 240 ms
            response = np.append(response, wave(120, late, sessions.RATE))
        subject = sessions.eight_phases(Path(folder), 1000 + seed, response, **truth)
        raw = subject.modulation(reading="raw_")
        return effect(subject)[0] == "phase-dependent", bool(raw and raw.p_value < ALPHA)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = [
            [name, count, *np.sum(list(pool.map(_claims, range(count), [truth] * count)), 0)]
            for name, count, truth in TRUTHS
        ]
    print_table(["Truth", "Sessions", "The report claims it", "Raw power would"], rows)
