"""Comparing settings on a pilot recording: fitted on one part, chosen on one, checked on one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from oscilltrack import Spectrum, wrap_deg
from phaseloop.analysis.runs.scoring import ScoredRun
from phaseloop.analysis.signals import Progress, read_slowed
from phaseloop.errors import UserError
from phaseloop.helper.fitting.findings import shows_as_peak
from phaseloop.recordings import ArrayRecording, Recording
from phaseloop.replay import followed_source, replay
from phaseloop.settings import Settings, changed

Changes = dict[str, Any]
ESTIMATORS = ("predictive", "oscilltrack", "zero_crossing")
PARTS = ("choosing", "checking")
_GATES = (("none", 50, 90), *(("amplitude", own, 90) for own in (25, 50, 75)), ("none", 50, 35))
_GATE_KEYS = ("gate", "gate_percentile", "max_expected_error_deg")
_BLOCKS_MS = (2.9, 5.8, 11.6, 23.2, 46.4)
_WIDTHS = (0.6, 1.5)
_FEWEST_PULSES, _LEAST_PART_S, _LEAST_GAIN_DEG, _KEPT_RATE = 15, 8.0, 1.0, 0.9
_LEAST_BASELINE_S = 10
_STANDING = {"stimulation.trigger": "phase", "protocol.kind": "none", "calibration.file": ""}
_ONE_CHANNEL = {"burst.veto_channel": 0, "burst.channels": "", "state.conditions": ""}


@dataclass(frozen=True)
class Trial:
    """Errors and rates are given for each of `PARTS`."""

    compares: str
    changes: Changes
    settings: Settings
    block_ms: float
    error_deg: tuple[float, ...]
    pulses_per_s: tuple[float, ...]

    @property
    def gate(self) -> str:
        own = self.settings.stimulation
        named = f"amplitude over {own.gate_percentile:g}%" if own.gate == "amplitude" else own.gate
        limit = own.max_expected_error_deg
        certain = f"expected error under {limit:g}°"
        return named if limit == 90 else certain if named == "none" else f"{named}, {certain}"

    def as_row(self) -> dict[str, Any]:
        phase = self.settings.phase
        row = {"compares": self.compares, "estimator": phase.estimator, "gate": self.gate}
        numbers = {"center_hz": phase.center_hz, "half_width_hz": phase.half_width_hz}
        for index, part in enumerate(PARTS):
            numbers[f"{part}_error_deg"] = self.error_deg[index]
            numbers[f"{part}_pulses_per_s"] = self.pulses_per_s[index]
        return row | {"mode": self.settings.output.mode, "block_ms": self.block_ms} | numbers


class Tuning:
    """`best` errs least among the trials that keep `least_rate`, by default 90% of the present.

    It is the `choice` if it also wins on the checking part. Other widths of the band are shown but
    never chosen: they are other targets, not better estimates of the same one.
    """

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        block_ms: float,
        seconds: float,
        least_rate: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.notes, self._block_ms, self._progress = recording.notes, block_ms, progress
        self.trials: list[Trial] = []
        slowness = settings.phase.band.slowness
        self._load(recording, changed(settings, _STANDING), seconds * slowness)
        centres = self._centres()
        self._planned = 1 + len(centres) * len(ESTIMATORS) * len(_GATES)
        self._planned += len(_WIDTHS) + 2 * len(_BLOCKS_MS)
        self.present = self._try("present", {})
        usual = _KEPT_RATE * self.present.pulses_per_s[0] or 1 / slowness**2
        self.least_rate = usual if least_rate is None else least_rate
        for centre in centres:
            for estimator in ESTIMATORS:
                for gate in _GATES:
                    changes = {f"stimulation.{k}": v for k, v in zip(_GATE_KEYS, gate, strict=True)}
                    phase = {"phase.estimator": estimator, "phase.center_hz": centre}
                    self._try("choice", phase | changes)
        self.best = self._choose()
        self.choice = self.best if self._is_confirmed() else self.present
        self._try_beyond_the_choice()

    def _load(self, recording: Recording, settings: Settings, seconds: float) -> None:
        pair = followed_source(recording, settings)
        signal = recording.read_pair(0, round(seconds * recording.rate_hz), pair)
        self.channel = recording.pair_name(pair)
        self._recording = ArrayRecording(recording.path, signal[None], recording.rate_hz)
        self._settings = changed(settings, _ONE_CHANNEL)
        if settings.state.conditions:
            self.notes.append("state.conditions is left out here, so pulses come in every state.")
        baseline_s = settings.calibration.seconds
        end_s = self._recording.duration_s - settings.phase.band.reach_s
        if (spare_s := end_s - len(PARTS) * _LEAST_PART_S) < baseline_s:
            shorter = f", or shorten the baseline with --set calibration.seconds={int(spare_s)}"
            raise UserError(
                f"{self._recording.duration_s:.0f} s are too few: tuning needs the "
                f"{baseline_s:g} s baseline and {len(PARTS) * _LEAST_PART_S + 1:g} s more. "
                f"Record for longer{shorter if spare_s >= _LEAST_BASELINE_S else ''}."
            )
        self.borders_s = np.linspace(baseline_s, end_s, len(PARTS) + 1)

    def _centres(self) -> list[float]:
        """The present one, and the spectral peak within its band. The checking part is unseen."""
        phase = self._settings.phase
        signal, rate_hz = read_slowed(self._recording, (1, 0), seconds=self.borders_s[1])
        if not (np.isfinite(signal).mean() > 0.5 and np.nanstd(signal)):
            raise UserError(f"{self.channel} is flat or missing. Choose another with --channel.")
        self.spectrum = Spectrum.of(signal - np.nanmean(signal), rate_hz)
        if not shows_as_peak(phase.band):
            return [phase.center_hz]
        if not (peak := self.spectrum.peak(*phase.band.edges_hz)):
            other = self.spectrum.peak(2, 45)
            advice = f" The spectral peak is at {other.frequency_hz:g} Hz." if other else ""
            self.notes.append(f"There is no rhythm at {phase.band}.{advice}")
            return [phase.center_hz]
        centre = round(2 * peak.frequency_hz) / 2
        apart = abs(centre - phase.center_hz) >= 1 and centre >= phase.half_width_hz + 1
        return [phase.center_hz, centre] if apart else [phase.center_hz]

    def _try(self, compares: str, changes: Changes, block_ms: float | None = None) -> Trial:
        settings, block_ms = changed(self._settings, changes), block_ms or self._block_ms
        run = ScoredRun(replay(self._recording, settings, block_ms))
        errors = np.abs(wrap_deg(run.landed_deg - settings.stimulation.target_phase_deg))
        parts = np.digitize(run.landings_s, self.borders_s)
        scored = [errors[(parts == n + 1) & np.isfinite(errors)] for n in range(len(PARTS))]
        means = tuple(own.mean() if own.size >= _FEWEST_PULSES else np.nan for own in scored)
        rates = tuple([own.size for own in scored] / np.diff(self.borders_s))
        self.trials.append(Trial(compares, changes, settings, block_ms, means, rates))
        if self._progress:
            self._progress(len(self.trials) / self._planned)
        return self.trials[-1]

    def _choose(self) -> Trial:
        fit = [
            own
            for own in self.trials
            if own.pulses_per_s[0] >= self.least_rate and np.isfinite(own.error_deg[0])
        ]
        if not fit:
            most = max(own.pulses_per_s[0] for own in self.trials)
            self.notes.append(
                f"No settings gave {self.least_rate:.1f} pulses a second and enough pulses to "
                f"score; the most was {most:.1f}. Lower --min-rate, or record for longer."
            )
            return self.present
        best = min(fit, key=lambda own: own.error_deg[0])
        gain = self.present.error_deg[0] - best.error_deg[0]
        return self.present if fit[0] is self.present and gain < _LEAST_GAIN_DEG else best

    def _try_beyond_the_choice(self) -> None:
        phase = self.choice.settings.phase
        for width in np.round(phase.half_width_hz * np.array(_WIDTHS), 1):
            top_hz = phase.center_hz + width
            if (
                0.5 <= width <= min(phase.center_hz - 1, 50)
                and top_hz < self._recording.rate_hz / 4
            ):
                self._try("width", self.choice.changes | {"phase.half_width_hz": float(width)})
        for mode in ("block_edge", "timed"):
            for block_ms in _BLOCKS_MS:
                self._try("blocks", self.choice.changes | {"output.mode": mode}, block_ms)

    @property
    def changes(self) -> Changes:
        """What the choice sets otherwise than the present one."""
        wanted = dict(self.choice.changes)
        if wanted.get("stimulation.gate") == "none":
            del wanted["stimulation.gate_percentile"]
        return {key: own for key, own in wanted.items() if own != self._settings.value(key)}

    def _is_confirmed(self) -> bool:
        """Whether the best held on the part that had no say in it."""
        if self.present.pulses_per_s[0] < self.least_rate:  # chosen for its rate
            return bool(np.isfinite(self.best.error_deg[1]))
        worse = self.best.error_deg[1] >= self.present.error_deg[1]
        return bool(np.isfinite(self.best.error_deg[1]) and not worse)


def trial_table(trials: Iterable[Trial]) -> pd.DataFrame:
    return pd.DataFrame([own.as_row() for own in trials])
