"""A noisy beta oscillator over 1/f noise, which pulses perturb."""

from __future__ import annotations

import numpy as np
from scipy import signal

from oscilltrack.kernels.compiled import Array

_PINK_CORNERS_HZ = (1.0, 5.0, 25.0, 125.0, 625.0)
_ARTEFACT_DECAY_S = 0.00012
_ARTEFACT_S, _RESPONSE_S = 0.0006, 0.05
DEMO_RESPONSE_UV = 100.0


class SimulatedBrain:
    """A damped oscillator driven by noise. All amplitudes are in µV.

    A pulse pushes the signal up by `kick_uv`, so it feeds the rhythm at the peak, starves it at
    the trough and shifts it in between. It also leaves a brief artefact of `artefact_uv`, and then
    an evoked potential of `response_uv`, which only adds to the signal.
    """

    def __init__(
        self,
        rate_hz: float = 30_000.0,
        frequency_hz: float = 17.0,
        *,
        rhythm_uv: float = 50.0,
        line_width_hz: float = 2.0,
        noise_uv: float = 30.0,
        kick_uv: float = 12.0,
        artefact_uv: float = 3000.0,
        response_uv: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.rate_hz, self.samples = rate_hz, 0
        self.drive = 1.0
        """Scales what drives the rhythm, as a participant might."""
        self._kick_uv, self._random = kick_uv, np.random.default_rng(seed)
        pole = np.exp((2j * frequency_hz - line_width_hz) * np.pi / rate_hz)
        # Equal power for each corner, evenly spaced in log frequency, adds up to 1/f.
        corners = np.exp(-2 * np.pi * np.array(_PINK_CORNERS_HZ) / rate_hz)
        self._poles = [pole, *corners]
        pink_uv = noise_uv / np.sqrt(corners.size)
        self._drives = [np.sqrt(2 * (1 - abs(pole) ** 2)) * rhythm_uv]
        self._drives += list(np.sqrt(1 - corners**2) * pink_uv)
        self._states = [np.zeros(1, type(pole)) for pole in self._poles]
        times_s = np.arange(max(int(_ARTEFACT_S * rate_hz), 1)) / rate_hz
        self._artefact = artefact_uv * np.exp(-times_s / _ARTEFACT_DECAY_S)
        if response_uv:
            turns = np.linspace(0, 1, round(_RESPONSE_S * rate_hz))
            wave = -np.sin(2 * np.pi * turns) * np.sin(np.pi * turns)
            self._artefact = np.append(self._artefact, response_uv * wave / wave.max())
        self._pulses: list[int] = []

    def stimulate(self, time_s: float) -> None:
        """Deliver a pulse at a time that has not been read yet."""
        self._pulses.append(max(int(np.ceil(time_s * self.rate_hz)), self.samples))

    def read(self, count: int) -> Array:
        """The next `count` samples."""
        drive = self._random.standard_normal((count, len(self._poles))) * self._drives
        drive[:, 0] *= self.drive
        out = np.zeros(count)
        for pulse in self._pulses:
            start = pulse - self.samples
            if 0 <= start < count:
                drive[start, 0] += self._kick_uv
            shape = self._artefact[max(-start, 0) : max(count - start, 0)]
            out[max(start, 0) : max(start, 0) + shape.size] += shape
        for index, pole in enumerate(self._poles):
            part, self._states[index] = signal.lfilter(
                [1], [1, -pole], drive[:, index], zi=self._states[index]
            )
            out += part.real
        self.samples += count
        self._pulses = [p for p in self._pulses if p + self._artefact.size > self.samples]
        return out.astype(np.float32)
