"""Phase error against look-ahead, beside other estimators."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.common import BASELINE_S, Case, errors_deg, print_table, standard_cases
from oscilltrack import Conditioner, Forecast, OscillTrack, PredictiveTracker

LOOK_AHEADS_MS = (0, 5, 15, 30, 50)


def _our_oscilltrack(case: Case) -> np.ndarray:
    tracker = OscillTrack(case.rate_hz, case.band.center_hz, half_width_hz=case.band.half_width_hz)
    return peers.unbiased(case, tracker.process(case.signal))


OTHERS: dict[str, Callable[[Case], np.ndarray]] = {
    "phaseloop `oscilltrack`": _our_oscilltrack,
    "OscillTrack as published": peers.published_oscilltrack,
    "ecHT, default": peers.echt,
    "ecHT, tuned": peers.tuned_echt,
    "Resonant oscillator, default": partial(peers.oscillator, resonant=True, tuned=False),
    "Resonant oscillator, tuned": partial(peers.oscillator, resonant=True),
    "Non-resonant oscillator, default": partial(peers.oscillator, resonant=False, tuned=False),
    "Non-resonant oscillator, tuned": partial(peers.oscillator, resonant=False),
    "AR-Hilbert, default": peers.autoregressive_hilbert,
    "AR-Hilbert, tuned": peers.tuned_autoregressive_hilbert,
}


def _rows(case: Case) -> Iterator[list[str]]:
    def row(name: str, estimate_at: Callable[[float], np.ndarray]) -> list[str]:
        errors = (
            errors_deg(estimate_at(ms / 1000), case.truth_ahead(ms / 1000)) for ms in LOOK_AHEADS_MS
        )
        return [name, *(f"{own[case.unseen].mean():.1f}°" for own in errors)]

    def turned(present: np.ndarray, ahead_s: float) -> np.ndarray:
        return present * np.exp(2j * np.pi * case.band.center_hz * ahead_s)

    conditioner = Conditioner(case.rate_hz)
    frames = conditioner.process(case.signal)[0][0]
    baseline = frames[: BASELINE_S * case.rate_hz].astype(float)
    forecast = Forecast.fit(baseline, conditioner.conditioning, case.band)
    yield row("phaseloop `predictive`", lambda s: PredictiveTracker(forecast).process(frames, s))
    for name, method in OTHERS.items():
        yield row(name, partial(turned, method(case)))


if __name__ == "__main__":
    for title, case in standard_cases().items():
        print_table([f"{title}, {case.band}", *(f"{ms} ms" for ms in LOOK_AHEADS_MS)], _rows(case))
