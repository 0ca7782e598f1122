"""The measures of one recording with stimulation (McNamara 2022)."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import scipy

import oscilltrack
from oscilltrack import Band
from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.aligned import AlignedRecording
from phaseloop.analysis.signals import Progress, read_slowed
from phaseloop.errors import UserError
from phaseloop.settings import Settings

SIDES = {"below": -1, "band": 0, "above": 1}
SPECTRUM_HZ = np.arange(1.0, 251.0)
LAGS_S = np.arange(-500, 501) / 1000
CONDITION = ["condition", "target_deg"]
EPOCH_COLUMNS = [
    *("recording", "epoch", *CONDITION, "start_s", "stop_s", "pulses", "tvi"),
    *(f"{state}_{side}" for state in ("on", "off") for side in SIDES),
]
_AFTER_EFFECT_S = 0.5
_UNTARGETED = ("ttl", "burst_onset", "burst_train")
_LEAST_DOUBT_S = 0.0003


class StimulatedRecording:
    """Tables of its `pulses` and on-`epochs`, each epoch with the off-epoch before it.

    `spectra` is (epochs, on and off, `SPECTRUM_HZ`). `averages` has a row for each condition and
    target: the pulse-triggered mean at `LAGS_S`, and its standard error.
    """

    def __init__(self, aligned: AlignedRecording, progress: Progress | None = None) -> None:
        self.name, self.notes, self.provenance = aligned.name, [*aligned.notes], aligned.provenance
        self.events = aligned.events
        events, settings = self._under_one_setting(aligned)
        self.channel = aligned.recording.pair_name(self._pair)
        self.band = self._band(aligned, settings)
        sent = aligned.of_type("pulse")
        by_loopback = (sent["source"] == "loopback").mean() > 0.5 if len(sent) else False
        doubt_s = _LEAST_DOUBT_S + (not by_loopback) * settings.output.jitter_ms / 1000
        self._signal, self._rate_hz = read_slowed(
            aligned.recording, self._pair, sent["onset"].to_numpy(), doubt_s, progress
        )
        self._analytic = self._band_passed()
        self.pulses = self._landings(events, settings, aligned)
        self._measure_epochs(self._spans(aligned))
        self.averages = self._averages()
        usable = np.isfinite(self._signal).sum() >= 2 * self._rate_hz and np.nanstd(self._signal)
        centred = self._signal - np.nanmean(self._signal) if usable else None
        self.spectrum = None if centred is None else oscilltrack.Spectrum.of(centred, self._rate_hz)
        del self._signal, self._analytic

    def _under_one_setting(self, aligned: AlignedRecording) -> tuple[pd.DataFrame, Settings]:
        """The pulses that share the commonest channel and band."""
        events = aligned.of_type("pulse", "trigger")
        last = aligned.alignment.journal_span[1] if aligned.alignment else 0
        samples = events["journal_sample"].fillna(0).tolist() or [last]
        keys = [(aligned.pair_at(n), aligned.settings_at(n).phase.band) for n in samples]
        usual = Counter(keys).most_common(1)[0][0]
        kept = np.array([key == usual for key in keys])
        if not kept.all():
            self.notes.append(f"{sum(~kept)} pulses under another channel or band are left out.")
        self._pair = usual[0]
        return events[kept[: len(events)]], aligned.settings_at(samples[int(kept.argmax())])

    def _band(self, aligned: AlignedRecording, settings: Settings) -> Band:
        choices, own = aligned.choices, settings.phase
        try:
            band = Band(
                choices.center_hz or own.center_hz, choices.half_width_hz or own.half_width_hz
            )
            band.check_rate(min(aligned.recording.rate_hz, 2 * SPECTRUM_HZ[-1]))
        except ValueError as error:
            raise UserError(f"{error}. Set --center-hz and --half-width-hz.") from None
        return band

    def _band_passed(self) -> Array:
        """NaN wherever the filter reaches a bad sample or an end."""
        analytic = oscilltrack.analytic_signal(self._signal, self._rate_hz, self.band)
        size = 2 * round(self.band.reach_s * self._rate_hz) + 1
        bad = (~np.isfinite(self._signal)).astype(np.uint8)
        spoilt = scipy.ndimage.maximum_filter1d(bad, size, mode="constant", cval=1) > 0
        self._spoilt = spoilt | (analytic == 0)
        return analytic

    def _landings(
        self, events: pd.DataFrame, settings: Settings, aligned: AlignedRecording
    ) -> pd.DataFrame:
        wanted, times_s = settings.stimulation, events["onset"].to_numpy(float)
        middles_s = times_s + wanted.pulse_width_ms / 2000
        if wanted.trigger.endswith("_zero"):  # the crossing that the pulse was to follow
            middles_s = middles_s - wanted.delay_ms / 1000
        landed = oscilltrack.phase_at(self._analytic, self._rate_hz, middles_s)
        places = np.clip(np.rint(middles_s * self._rate_hz), 0, self._spoilt.size - 1).astype(int)
        targeted = wanted.trigger not in _UNTARGETED or not aligned.alignment
        late = (events["sample"] - events["expected_sample"]).where(events["source"] == "loopback")
        return pd.DataFrame(
            {
                "recording": self.name,
                "time_s": times_s,
                "source": events["source"].to_numpy(),
                "late_ms": 1000 * late.to_numpy(float) / aligned.recording.rate_hz,
                "epoch": 0,
                "condition": np.where(
                    events["trial_type"] == "pulse", "closed loop", "triggers only"
                ),
                "target_deg": events["target_deg"].to_numpy(float) % 360 if targeted else np.nan,
                "landed_deg": np.where(self._spoilt[places], np.nan, landed),
            }
        ).assign(error_deg=lambda own: oscilltrack.wrap_deg(own.landed_deg - own.target_deg))

    def _spans(self, aligned: AlignedRecording) -> list[dict[str, Any]]:
        """Without a protocol, all stimulation is one epoch and the time before it is rest."""
        rests, spans = aligned.of_type("off_epoch"), []
        rest_ends_s = (rests["onset"] + rests["duration"]).to_numpy()
        for epoch in aligned.of_type("on_epoch", "triggers_epoch").itertuples():
            before = rests["onset"][np.abs(rest_ends_s - epoch.onset) < 0.01]
            spans.append(
                {
                    "rest_s": before.max() + _AFTER_EFFECT_S if len(before) else epoch.onset,
                    "start_s": epoch.onset,
                    "stop_s": epoch.onset + epoch.duration,
                    "condition": epoch.condition,
                    "target_deg": epoch.target_deg,
                }
            )
        self.has_protocol = bool(spans)
        if not spans and len(times_s := self.pulses["time_s"]):
            about = {"condition": "closed loop", "target_deg": np.nan}
            spans = [
                {"rest_s": 0, "start_s": times_s.min(), "stop_s": times_s.max() + 1e-6, **about}
            ]
        return spans

    def _measure_epochs(self, spans: list[dict[str, Any]]) -> None:
        rows, spectra, pulses = [], [], self.pulses
        for number, span in enumerate(spans, 1):
            inside = pulses["time_s"].between(span["start_s"] - 1e-4, span["stop_s"] + 0.05)
            row = {"recording": self.name, "epoch": number, "pulses": int(inside.sum()), **span}
            targets = pulses["target_deg"][inside].unique()
            if span["condition"] == "closed loop" and len(targets) == 1:
                row["target_deg"] = targets[0]
            pulses.loc[inside, ["epoch", "condition"]] = number, span["condition"]
            if span["condition"] in ("playback", "random phase"):
                pulses.loc[inside, "target_deg"] = row["target_deg"]
            if span["condition"] == "playback":  # aimed at nothing
                pulses.loc[inside, "error_deg"] = np.nan
            on, off = (
                self._slice(row["start_s"], row["stop_s"]),
                self._slice(row["rest_s"], row["start_s"]),
            )
            for state, part in (("on", on), ("off", off)):
                hz, density = oscilltrack.welch_spectrum(self._signal[part], self._rate_hz)
                spectra.append(np.interp(SPECTRUM_HZ, hz, density, right=np.nan))
                for name, side in SIDES.items():
                    power = oscilltrack.band_power(hz, density, self.band.center_hz, side)
                    row[f"{state}_{name}"] = float(power)
            envelope = np.where(self._spoilt[on], np.nan, np.abs(self._analytic[on]))
            rows.append(
                row | {"tvi": oscilltrack.temporal_variation_index(envelope, self._rate_hz)}
            )
        self.epochs = pd.DataFrame(rows, columns=EPOCH_COLUMNS)
        self.spectra = np.reshape(spectra, (-1, 2, SPECTRUM_HZ.size))

    def _slice(self, start_s: float, stop_s: float) -> slice:
        return slice(int(np.ceil(start_s * self._rate_hz)), int(stop_s * self._rate_hz))

    def _averages(self) -> pd.DataFrame:
        rows, reach_s = [], min(3 / self.band.center_hz, LAGS_S[-1])
        for key, own in self.pulses.groupby(CONDITION, dropna=False):
            lags_s, *curves = oscilltrack.triggered_average(
                self._signal, self._rate_hz, own["time_s"], reach_s
            )
            curves[0] -= curves[0].mean()
            curves = [np.interp(LAGS_S, lags_s, curve, np.nan, np.nan) for curve in curves]
            rows.append([*key, len(own), *curves])
        return pd.DataFrame(rows, columns=[*CONDITION, "pulses", "mean", "error"])
