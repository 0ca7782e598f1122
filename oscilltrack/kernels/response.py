"""A pulse's response as a sum of cubic B-splines. Lags are in frames since the pulse.

Knots start half a frame apart, for an amplifier's sharp recovery, and spread towards `spacing`
frames. Straight pieces would not do: whitening magnifies their corners, and the fit would shrink
the response to be rid of them.
"""

from __future__ import annotations

import math

from oscilltrack.kernels.compiled import Array, kernel

MAX_SPLINES = 128
_FIRST_SPACING, _SPREAD_FRAMES = 0.5, 4.0


@kernel
def knots_before(lag: float, spacing: float) -> float:
    extra = 1 / _FIRST_SPACING - 1 / spacing
    return lag / spacing + extra * _SPREAD_FRAMES * math.log1p(lag / _SPREAD_FRAMES)


@kernel
def add_splines(weights: Array, lag: float, spacing: float) -> bool:
    """Add each spline's height at a lag of 0 or more. False once all of them have ended."""
    position = knots_before(lag, spacing)
    if not position < weights.size:
        return False
    first = int(position)
    t = position - first
    heights = ((1 - t) ** 3, (3 * t - 6) * t * t + 4, ((3 - 3 * t) * t + 3) * t + 1, t**3)
    for index in range(min(4, weights.size - first)):
        weights[first + index] += heights[index] / 6
    return True


@kernel
def add_pulses(design: Array, pulses: Array, spacing: float) -> None:
    """Fill a zeroed (frames, splines) design for pulses at these fractional frames."""
    for pulse in pulses:
        for frame in range(max(math.ceil(pulse - 1e-6), 0), len(design)):
            if not add_splines(design[frame], max(frame - pulse, 0.0), spacing):
                break
