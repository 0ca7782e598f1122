"""A rate and gaps from a timestamp for each sample, though they jitter or were rounded."""

from __future__ import annotations

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.recordings.base import Gap, gaps_in

_PIECE = 1 << 22
_GAP_IN_SCATTERS = 4  # over six SDs of a normal jitter


def _scatter_s(times_s: Array) -> float:
    """How far a step strays from the usual one without being a gap."""
    steps_s = np.diff(times_s)
    scatter_s = np.quantile(np.abs(steps_s - np.median(steps_s)), 0.9, method="lower")
    single = times_s.astype(np.float32)
    rounding_s = np.spacing(np.abs(single).max()) if (single == times_s).all() else 0
    return float(max(scatter_s, rounding_s))


def fit_clock(times_s: Array) -> tuple[float, list[Gap], list[str]] | None:
    """The rate, gaps and notes; None if the times do not rise. They are read in pieces."""
    gaps, even_s, scatter_s, step_s = list[Gap](), 0.0, 0.0, 0.0
    for start in range(0, len(times_s) - 1, _PIECE):
        piece_s = np.asarray(times_s[start : start + _PIECE + 1], float)
        if not np.isfinite(piece_s).all():
            return None
        steps_s, scatter_s = np.diff(piece_s), max(scatter_s, _scatter_s(piece_s))
        least_s = _GAP_IN_SCATTERS * scatter_s
        if not start:
            usual_s = np.quantile(steps_s, 0.5, method="lower")
            step_s = steps_s[np.abs(steps_s - usual_s) <= max(least_s, abs(usual_s) / 2)].mean()
        if step_s <= 0:
            return None
        own = gaps_in(piece_s, 1 / step_s, least_s)
        gaps += [Gap(start + sample, missing) for sample, missing in own]
        even_s += np.delete(steps_s, [gap.sample - 1 for gap in own]).sum()
    if even_s <= 0:
        return None
    rate_hz = float(f"{(len(times_s) - 1 - len(gaps)) / even_s:.9g}")
    # The ends of each unbroken stretch are uncertain by the scatter.
    doubt_hz = 2 * rate_hz * scatter_s * (len(gaps) + 1) ** 0.5 / even_s
    if round(rate_hz) and abs(rate_hz - round(rate_hz)) < doubt_hz:
        rate_hz = float(round(rate_hz))
    note = (
        f"The timestamps are uneven by about {1000 * scatter_s:.2g} ms. The samples are taken as "
        f"even, at {rate_hz:g} Hz, and a gap under {1000 * least_s:.2g} ms would not show."
    )
    return rate_hz, gaps, [note] if least_s * rate_hz > 0.5 else []
