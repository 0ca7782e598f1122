"""What the [burst] settings come to: channels, bands, a design and its limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burstdetect import BurstRules, FilterBank, Threshold, WindowPower
from burstdetect.kernels.levels import MAX_FIR_CHANNELS, MAX_KERNELS
from oscilltrack import Band, Conditioning
from oscilltrack.kernels.compiled import Array
from phaseloop.settings import Settings
from phaseloop.settings.lists import bands_in, numbers_in
from phaseloop.settings.validation import stated

_LEVEL_STEP_S, _LONGEST_LEVEL_STEP_S = 0.02, 0.25
_STEADY_S, _STEADY_OFF_RATIO = 0.04, 0.75
_CELLS_AT_FULL_RATE = 256
_MAX_BASELINE_VALUES = 250_000_000


@dataclass(frozen=True)
class BurstPlan:
    settings: Settings
    conditioning: Conditioning

    @cached_property
    def channels(self) -> list[int]:
        return numbers_in(self.settings.burst.channels) or [self.settings.input.channel]

    @cached_property
    def references(self) -> list[int]:
        """One for each channel; 0 is none."""
        if not self.settings.burst.channels:
            return [self.settings.input.reference_channel]
        given = numbers_in(self.settings.burst.reference_channels) or [0]
        return given * len(self.channels) if len(given) == 1 else given

    @cached_property
    def bands(self) -> list[Band]:
        burst, phase = self.settings.burst, self.settings.phase
        own = (burst.center_hz or phase.center_hz, burst.half_width_hz or phase.half_width_hz)
        return bands_in(burst.bands_hz) or [Band(*own)]

    @property
    def unit(self) -> str:
        return "µV²" if self.settings.burst.method == "window_power" else "µV"

    @property
    def level_step_frames(self) -> int:
        """How often levels are noted for thresholds; less often when there are many."""
        crowding = max(len(self.channels) * len(self.bands) / _CELLS_AT_FULL_RATE, 1)
        return self.conditioning.frames_in(min(_LEVEL_STEP_S * crowding, _LONGEST_LEVEL_STEP_S))

    @property
    def level_step_s(self) -> float:
        """From one noted level to the next."""
        burst, frames = self.settings.burst, self.level_step_frames
        if burst.method == "window_power":
            frames = self.conditioning.frames_in(burst.step_ms / 1000)
        return frames / self.conditioning.rate_hz

    @property
    def recovery_s(self) -> float:
        """How long a bad sample spoils a level."""
        burst = self.settings.burst
        window_ms = burst.window_ms + burst.step_ms if burst.method == "window_power" else 0
        return max(self.settings.input.recovery_ms, window_ms) / 1000

    @property
    def threshold(self) -> Threshold:
        burst = self.settings.burst
        rule = "percentile" if burst.threshold == "rolling" else burst.threshold
        values = {
            "percentile": burst.percentile,
            "mean_multiple": burst.mean_multiple,
            "mean_sd": burst.above_mean_sd,
            "absolute": burst.absolute_level,
        }
        return Threshold(rule, values[rule], burst.remove_outliers)

    @property
    def hindsight_s(self) -> float:
        burst = self.settings.burst
        return burst.hindsight_ms / 1000 if burst.method == "envelope" else 0.0

    @property
    def rules(self) -> BurstRules:
        burst = self.settings.burst
        steadiness = min(self.hindsight_s / _STEADY_S, 1)
        off_ratio = burst.off_ratio or 1 - steadiness * (1 - _STEADY_OFF_RATIO)
        return BurstRules(off_ratio, burst.min_duration_ms / 1000, burst.min_gap_ms / 1000)

    def members(self, group: str) -> Array:
        """(channels, bands): the cells of group "a" or "b"."""
        channels = numbers_in(self.settings.value(f"burst.{group}_channels")) or self.channels
        bands = numbers_in(self.settings.value(f"burst.{group}_bands"))
        in_bands = np.isin(np.arange(len(self.bands)) + 1, bands) | (not bands)
        return np.outer(np.isin(self.channels, channels), in_bands)

    def bank(self, bands: list[Band], correct_delay: bool = True) -> FilterBank:
        bank = self.settings.bank
        return FilterBank(
            self.conditioning, bands, bank.filter, bank.stages, bank.anti_alias_hz, correct_delay
        )

    def window_power(self) -> WindowPower:
        burst = self.settings.burst
        return WindowPower(
            self.conditioning, self.bands, burst.window_ms / 1000, burst.step_ms / 1000
        )

    def problems(self, top_hz: float) -> Iterator[str]:
        """`top_hz` is where the stream's usable frequencies end."""
        settings, burst = self.settings, self.settings.burst
        band_key = "burst.bands_hz" if burst.bands_hz else "burst.center_hz"
        if max(band.edges_hz[1] for band in self.bands) > top_hz:
            if settings.value(band_key) or burst.half_width_hz:  # else [phase] gets the message
                yield f"{stated(settings, band_key)}: bands must end below {top_hz:.0f} Hz."
        elif burst.method == "window_power":
            try:
                self.window_power()
            except ValueError as error:
                yield f"{stated(settings, 'burst.window_ms')}: {error}. Change it, or the bands."
        if (
            len(self.references) != len(self.channels)
            or np.equal(self.references, self.channels).any()
        ):
            yield (
                f"{stated(settings, 'burst.reference_channels')}: give one for all channels or one "
                "for each, and none that is its own channel."
            )
        yield from self._size_problems()
        yield from self._logic_problems()

    def _size_problems(self) -> Iterator[str]:
        settings, method, count = self.settings, self.settings.burst.method, len(self.channels)
        most = MAX_KERNELS // len(self.bands) if method == "envelope" else MAX_FIR_CHANNELS
        if count > most and (method, settings.bank.filter) != ("zero_crossing", "butterworth"):
            yield (
                f"{stated(settings, 'burst.channels')}: {method} takes {most} channels here. For "
                'more, use burst.method = "zero_crossing" with bank.filter = "butterworth".'
            )
        longest_s = _MAX_BASELINE_VALUES / count / self.conditioning.rate_hz
        if settings.calibration.seconds > longest_s:
            yield (
                f"{stated(settings, 'calibration.seconds')}: with {count} burst channels the "
                f"baseline may last {longest_s:.0f} s. Shorten it."
            )

    def _logic_problems(self) -> Iterator[str]:
        settings, logic = self.settings, self.settings.burst.logic
        choices = {"channels": self.channels, "bands": range(1, len(self.bands) + 1)}
        for key in ("burst.a_channels", "burst.b_channels", "burst.a_bands", "burst.b_bands"):
            kind = key.rpartition("_")[2]
            if strays := set(numbers_in(settings.value(key))) - set(choices[kind]):
                yield f"{stated(settings, key)}: {min(strays)} is none of the burst {kind}."
                return
        in_a, in_b = self.members("a"), self.members("b")
        if logic in ("a_and_b", "a_and_not_b") and (in_b >= in_a).all():
            yield (
                f"{stated(settings, 'burst.logic')}: B holds all of A. Tell them apart with "
                "burst.a_channels, a_bands, b_channels and b_bands."
            )
        if logic == "k_of_n" and settings.burst.k > in_a.any(1).sum():
            yield f"{stated(settings, 'burst.k')}: A has {in_a.any(1).sum()} channels. Lower it."
        if logic == "strongest_band" and in_a.any(0).all():
            yield (
                f"{stated(settings, 'burst.logic')}: list the rival bands in burst.bands_hz, and "
                "the number of the one that must win in burst.a_bands."
            )
