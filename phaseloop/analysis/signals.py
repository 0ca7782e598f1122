"""Reading a recording at about 1 kHz, a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from oscilltrack import downsample, interpolate_artefacts
from oscilltrack.cleaning import FILTER_REACH
from oscilltrack.kernels.compiled import Array
from phaseloop.recordings import Pair, Recording

Progress = Callable[[float], None]
"""Is told the share that is done."""
_PIECE_S = 20
_MARGIN = 4 * FILTER_REACH  # for the filter, and for an artefact on the border


def working_factor(recording: Recording) -> int:
    return max(round(recording.rate_hz / 1000), 1)


def read_slowed(
    recording: Recording,
    pair: Pair,
    pulses_s: Array | Sequence[float] = (),
    doubt_s: float = 0.0,
    progress: Progress | None = None,
    seconds: float = np.inf,
) -> tuple[Array, float]:
    """The channel without the pulses' artefacts, and its new rate. NaN where it is bad."""
    factor, rate_hz, times_s = working_factor(recording), recording.rate_hz, np.asarray(pulses_s)
    total = int(min(recording.samples, seconds * rate_hz))
    size, pieces = factor * max(round(_PIECE_S * rate_hz / factor), 1), []
    for start in range(0, total, size):
        first = max(start - _MARGIN * factor, 0)
        raw = recording.read_pair(first, min(start + size + _MARGIN * factor, total), pair)
        raw[np.isinf(raw)] = np.nan
        since_s = times_s - first / rate_hz
        near_s = since_s[(since_s > -0.1) & (since_s < raw.size / rate_hz + 0.1)]
        if near_s.size:
            raw = interpolate_artefacts(raw, rate_hz, near_s, doubt_s=doubt_s)
        pieces.append(downsample(raw, factor)[(start - first) // factor :][: size // factor])
        if progress:
            progress(min((start + size) / total, 1))
    return np.concatenate(pieces), rate_hz / factor


def share_of(progress: Progress | None, index: int, count: int) -> Progress | None:
    """The progress of one of `count` equal parts."""
    return progress and (lambda share: progress((index + share) / count))
