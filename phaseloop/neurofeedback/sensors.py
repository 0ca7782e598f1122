"""Force, photodiode and movement channels, on the recording's own clock."""

from __future__ import annotations

from collections import deque

import numpy as np

from oscilltrack import Conditioning
from oscilltrack.kernels.compiled import Array
from phaseloop.neurofeedback import force
from phaseloop.settings.lists import numbers_in
from phaseloop.settings.task_schema import Neurofeedback

_KEPT_S = 50.0
_BASELINE_S = 0.5
_EARLY_SHARE = 0.1
_CLEAR_OF_NOISE = 10
_PHOTODIODE_S = (-0.06, 0.2)
_MOVEMENT_WINDOW_S = 0.1


class Sensors:
    """Times are seconds from the acquisition's first sample."""

    def __init__(self, wanted: Neurofeedback, rate_hz: float) -> None:
        self._wanted, self._conditioning = wanted, Conditioning(rate_hz)
        self._pieces: deque[tuple[Array, dict[int, Array]]] = deque()
        self._rest_rms: dict[int, float] = {}

    def take(self, sample: int, channels: list[int], values: list[list[float | None]]) -> None:
        conditioning, traces = self._conditioning, np.array(values, float)
        newest_s = sample / conditioning.input_rate_hz - conditioning.delay_s
        times_s = newest_s - np.arange(traces.shape[1])[::-1] / conditioning.rate_hz
        self._pieces.append((times_s, dict(zip(channels, traces, strict=True))))
        while self._pieces[0][0][-1] < newest_s - _KEPT_S:
            self._pieces.popleft()

    def _trace(self, channel: int, start_s: float, stop_s: float = np.inf) -> tuple[Array, Array]:
        recent = []
        for times_s, traces in reversed(self._pieces):
            if times_s[-1] < start_s:
                break
            if channel in traces:
                recent.append(np.array([times_s, traces[channel]]))
        times_s, trace = np.concatenate([np.empty((2, 0)), *reversed(recent)], axis=1)
        kept = (times_s >= start_s) & (times_s < stop_s) & np.isfinite(trace)
        return times_s[kept], trace[kept]

    def _force_channel(self, hand: str) -> int:
        return (hand == "left" and self._wanted.left_force_channel) or self._wanted.force_channel

    def _force(
        self, hand: str, rest_until_s: float, stop_s: float = np.inf
    ) -> tuple[Array, Array, float]:
        """From the start of a short rest: times, force less its level at rest, and its noise."""
        times_s, trace = self._trace(self._force_channel(hand), rest_until_s - _BASELINE_S, stop_s)
        rest = trace[times_s < rest_until_s]
        if rest.size < 2:
            return times_s[:0], trace[:0], np.inf
        return times_s, trace - np.median(rest), float(rest.std())

    def maximum_force(self, hand: str, start_s: float) -> float | None:
        """With the meter's sign. None if nothing stands clear of its noise."""
        _, trace, noise = self._force(hand, start_s)
        if not trace.size:
            return None
        steady = force.smooth(trace, self._conditioning.rate_hz, 0.1)
        largest = float(steady[np.abs(steady).argmax()])
        return largest if abs(largest) > _CLEAR_OF_NOISE * noise else None

    def pinched_between(self, hand: str, maximum: float, start_s: float, stop_s: float) -> bool:
        trace = self._force(hand, start_s, stop_s)[1]
        return bool(
            trace.size
            and force.smooth(trace / maximum, self._conditioning.rate_hz).max() > _EARLY_SHARE
        )

    def pinch_onset_s(self, hand: str, maximum: float, cue_s: float) -> float | None:
        """None until the force has passed its mark."""
        times_s, trace, _ = self._force(hand, cue_s)
        passed = np.flatnonzero(
            (times_s >= cue_s) & (trace / maximum >= self._wanted.force_percent / 100)
        )
        return force.onset_s(times_s, trace / maximum, int(passed[0])) if passed.size else None

    def light_s(self, about_s: float) -> float | None:
        """When the photodiode saw the patch turn white, if it clearly did."""
        start_s, stop_s = (about_s + offset_s for offset_s in _PHOTODIODE_S)
        times_s, trace = self._trace(self._wanted.photodiode_channel, start_s - 0.1, stop_s)
        dark = trace[times_s < start_s]
        if dark.size < 2:
            return None
        change = np.abs(trace - np.median(dark))
        half, after = change.max() / 2, int((change > change.max() / 2).argmax())
        if not (half > _CLEAR_OF_NOISE / 2 * dark.std() and after):
            return None
        return float(np.interp(half, change[after - 1 : after + 1], times_s[after - 1 : after + 1]))

    def _window_rms(self, channel: int, start_s: float, stop_s: float) -> Array:
        trace = self._trace(channel, start_s, stop_s)[1]
        size = self._conditioning.frames_in(_MOVEMENT_WINDOW_S)
        return trace[: trace.size // size * size].reshape(-1, size).std(1)

    def learn_rest(self, start_s: float, stop_s: float) -> None:
        for channel in numbers_in(self._wanted.movement_channels):
            if (rms := self._window_rms(channel, start_s, stop_s)).size:
                self._rest_rms[channel] = float(np.median(rms))

    def moved(self, start_s: float, stop_s: float) -> bool | None:
        """None without a movement channel."""
        limits = {
            channel: self._wanted.movement_factor * rms for channel, rms in self._rest_rms.items()
        }
        moving = (
            self._window_rms(channel, start_s, stop_s) > limit for channel, limit in limits.items()
        )
        return any(own.any() for own in moving) if limits else None
