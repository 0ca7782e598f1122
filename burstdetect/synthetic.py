"""The synthetic test set of Thomas and Womelsdorf: short tones in red noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oscilltrack.kernels.compiled import Array

NOISE_BANDS_HZ = ((4, 7), (7, 12), (12, 21), (21, 36), (36, 63), (63, 108))
"""Their Table I: a tone's strength is set against the noise in the one of these it lies in."""
_NOISE_HZ = (2, 200)
_CHIRP, _RAMP = 0.05, 0.10
_FLANK_CYCLES = 1.0


@dataclass(frozen=True)
class Tone:
    """`start_s` and `stop_s` are the middles of its flanks."""

    start_s: float
    stop_s: float
    frequency_hz: float
    amplitude: float


def synthetic_bursts(
    seconds: float = 300.0,
    rate_hz: float = 1000.0,
    *,
    tones_hz: tuple[float, float] = (12.0, 32.0),
    snr_db: float = 20.0,
    pause_s: tuple[float, float] = (0.6, 1.4),
    seed: int = 0,
) -> tuple[Array, list[Tone]]:
    """1/f² noise of unit RMS, with Tukey tones of 3 to 5 cycles that chirp and ramp a little.

    The paper does not give the tones' spacing or the length of their flanks. Here they are
    `pause_s` apart, with flanks of one cycle.

    >>> signal, tones = synthetic_bursts(10)
    >>> signal.shape, 6 <= len(tones) <= 12
    ((10000,), True)
    """
    if (
        not NOISE_BANDS_HZ[0][0]
        <= tones_hz[0]
        <= tones_hz[1]
        <= min(NOISE_BANDS_HZ[-1][1], rate_hz / 2)
    ):
        raise ValueError("Tones must lie between 4 and 108 Hz, and below half the sample rate")
    random, size = np.random.default_rng(seed), round(seconds * rate_hz)
    hz = np.fft.rfftfreq(size, 1 / rate_hz)
    shape = ((hz >= _NOISE_HZ[0]) & (hz <= _NOISE_HZ[1])) / np.maximum(hz, _NOISE_HZ[0])
    signal = np.fft.irfft(np.fft.rfft(random.standard_normal(size)) * shape, size)
    signal /= signal.std()
    tones: list[Tone] = []
    while True:
        start_s = (tones[-1].stop_s if tones else 0.0) + random.uniform(*pause_s)
        frequency_hz = float(np.exp(random.uniform(*np.log(tones_hz))))
        length_s, flank_s = random.uniform(3, 5) / frequency_hz, _FLANK_CYCLES / frequency_hz
        if start_s + length_s + flank_s > seconds:
            return signal, tones
        low_hz, high_hz = next(edges for edges in NOISE_BANDS_HZ if frequency_hz <= edges[1] + 1e-9)
        noise_power = (shape[(hz >= low_hz) & (hz < high_hz)] ** 2).sum() / (shape**2).sum()
        amplitude = float(np.sqrt(2 * noise_power * 10 ** (snr_db / 10)))
        first = max(int((start_s - flank_s) * rate_hz), 0)
        span = np.arange(first, int((start_s + length_s + flank_s) * rate_hz))
        times_s = span / rate_hz - start_s
        inside = np.clip(np.minimum(times_s, length_s - times_s) / flank_s, -0.5, 0.5)
        along = times_s / length_s - 0.5
        chirp, ramp, turns = random.uniform(-1, 1, 3)
        cycles = frequency_hz * length_s * (along + _CHIRP * chirp * along**2 / 2) + turns
        envelope = amplitude * (1 + _RAMP * ramp * along) * (1 + np.sin(np.pi * inside)) / 2
        signal[span] += envelope * np.cos(2 * np.pi * cycles)
        tones.append(Tone(start_s, start_s + length_s, frequency_hz, amplitude))
