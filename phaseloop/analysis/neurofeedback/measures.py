"""The measures of neurofeedback trials (He 2019, 2020), from the participant's own signal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import burstdetect
from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.alignment.aligned import AlignedRecording
from phaseloop.analysis.neurofeedback.signals import Excerpt, describe, paper_of
from phaseloop.analysis.signals import Progress
from phaseloop.journal import Entry
from phaseloop.neurofeedback.preparation import hemisphere_settings
from phaseloop.neurofeedback.store import SCALES, Session
from phaseloop.neurofeedback.task import EARLY_MS
from phaseloop.settings.lists import numbers_in

SHIFTS_HZ = {"beta": 0, "below": -8, "above": 8}
MAP_HZ, MAP_S = np.arange(1.0, 96.0), np.arange(-2, 6, 0.04)
BURST_COLUMNS = [
    f"{window}_{band}_{measure}"
    for window in ("feedback", "precue")
    for band in SHIFTS_HZ
    for measure in ("rate_hz", "duration_s", "power_db")
]
NORMALISED_COLUMNS = [
    f"{window}_beta_{base}_db" for window in ("feedback", "precue") for base in ("rest", "trial")
]
"""Power against the rest before the run, and against the trial's own ready period."""
_FROM_LOG = ("trial", "hemisphere", "run", "condition", "void", "score", "outcome", "moved")
_PRECUE_S, _AFTER_CUE_S = 2.0, 4.0
_THRESHOLD_PERCENTILE = 75


@dataclass
class _Trial:
    """`power` is (bands, samples), `windows` are slices of it. `rest` is each band's at rest.

    `maps` has each site's power at `MAP_HZ` and `MAP_S`, and in a last column when ready.
    """

    entry: Entry
    power: Array
    rate_hz: float
    windows: dict[str, slice]
    maps: dict[str, Array]
    rest: Array
    fields: dict[str, float]


class MeasuredSession:
    """A session's trials. Those found in a recording gain bursts, maps and EMG."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.entries = list({own["index"]: own for own in session.of_type("trial")}.values())
        self._measured: dict[int, _Trial] = {}
        self.method = ""

    @property
    def recorded(self) -> list[int]:
        """The numbers of the trials that were found in a recording."""
        return [own.entry["trial"] for own in self._measured.values()]

    def add(self, aligned: AlignedRecording, progress: Progress | None = None) -> None:
        if not aligned.alignment:
            return
        session, shown_s, rests_s = self.session, {}, [-np.inf]
        rests: dict[float, Array] = {}
        for mark in aligned.alignment.timeline.of_type("mark"):
            about = mark["about"] if isinstance(mark.get("about"), dict) else {}
            whose = (about.get("participant"), about.get("session"))
            if whose != (session.participant, session.folder.name) or np.isnan(mark["shown_s"]):
                continue
            if mark.get("name") == "feedback":
                shown_s[about.get("index")] = mark["shown_s"]
            elif mark.get("name") == "rest":
                rests_s.append(mark["shown_s"])
        for done, entry in enumerate(self.entries, 1):
            # After a crash a trial is begun twice, and only one of its marks is at this time.
            own_s = entry.get("feedback_start_s") or np.nan
            here = abs(shown_s.get(entry["index"], np.nan) - own_s) < 0.25
            if here and not entry["void"] and entry["index"] not in self._measured:
                rest_s = max(own for own in rests_s if own < own_s)
                if rest_s not in rests:
                    rests[rest_s] = self._rest_power(aligned, entry, rest_s)
                if trial := self._measure(aligned, entry, rests[rest_s]):
                    self._measured[entry["index"]] = trial
                    self.method = describe(aligned, session.settings)
            if progress:
                progress(done / len(self.entries))

    def _measure(self, aligned: AlignedRecording, entry: Entry, rest: Array) -> _Trial | None:
        wanted, onset_s = self.session.settings.neurofeedback, entry["feedback_start_s"]
        cue_s = (entry.get("cue_s") or np.nan) - onset_s
        span_s = -wanted.ready_s, float(np.fmax(entry["feedback_s"], cue_s))
        excerpt = Excerpt(aligned, self.session.settings, onset_s, span_s, _AFTER_CUE_S)
        pair = aligned.pair_at(onset_s * aligned.recording.rate_hz)
        if np.isnan(excerpt.zero_s) or not (own := excerpt.power(pair)):
            return None
        windows = {"ready": excerpt.window(-wanted.ready_s, 0)}
        windows["feedback"] = excerpt.window(0, entry["feedback_s"])
        if np.isfinite(cue_s):
            windows["precue"] = excerpt.window(cue_s - _PRECUE_S, cue_s)
        others = excerpt.other_sites(entry["hemisphere"], pair)
        sites = {"": own} | {name: excerpt.power(site) for name, site in others.items()}
        maps = {
            name: _map(excerpt, found[1], windows["ready"])
            for name, found in sites.items()
            if found
        }
        fields = self._movement(excerpt, entry, cue_s)
        return _Trial(
            entry, self._bands(entry, *own), excerpt.power_rate_hz, windows, maps, rest, fields
        )

    def _movement(self, excerpt: Excerpt, entry: Entry, cue_s: float) -> dict[str, float]:
        wanted = self.session.settings.neurofeedback
        rate_hz = excerpt.rate_hz
        zero_s = excerpt.zero_s
        during = slice(round(zero_s * rate_hz), round((zero_s + entry["feedback_s"]) * rate_hz))
        fields = {}
        if muscles := excerpt.channels(numbers_in(wanted.movement_channels)):
            levels = [burstdetect.rectified_mean(own[during], rate_hz) for own in muscles]
            fields["emg"] = float(np.mean(levels))
        meter = (entry["hand"] == "left" and wanted.left_force_channel) or wanted.force_channel
        pinched = wanted.response == "force" and np.isfinite(cue_s)
        for force in excerpt.channels([meter]) if pinched else ():
            paper_s = burstdetect.reaction_time_s(force, rate_hz, zero_s + cue_s)
            fields["paper_reaction_ms"] = 1000 * paper_s
        return fields

    def _bands(self, entry: Entry, hz: Array, power: Array) -> Array:
        settings = hemisphere_settings(self.session.settings, entry["hemisphere"])
        half_width_hz = settings.burst.half_width_hz or settings.phase.half_width_hz
        bands = np.full((len(SHIFTS_HZ), power.shape[1]), np.nan)
        for row, shift_hz in enumerate(SHIFTS_HZ.values()):
            if (inside := np.abs(hz - entry["center_hz"] - shift_hz) <= half_width_hz).any():
                bands[row] = power[inside].mean(0)
        return bands

    def _rest_power(self, aligned: AlignedRecording, entry: Entry, rest_s: float) -> Array:
        """Each band's mean over the rest that began then. NaN if that was not recorded."""
        settings = self.session.settings
        seconds = settings.calibration.seconds
        excerpt = Excerpt(aligned, settings, rest_s, (0, seconds)) if np.isfinite(rest_s) else None
        pair = aligned.pair_at(entry["feedback_start_s"] * aligned.recording.rate_hz)
        if excerpt and np.isfinite(excerpt.zero_s) and (own := excerpt.power(pair)):
            return self._bands(entry, *own)[:, excerpt.window(0, seconds)].mean(1)
        return np.full(len(SHIFTS_HZ), np.nan)

    def _by_hemisphere(self) -> list[list[_Trial]]:
        groups: dict[str, list[_Trial]] = {}
        for trial in self._measured.values():
            groups.setdefault(trial.entry["hemisphere"], []).append(trial)
        return list(groups.values())

    def _burst_fields(self) -> dict[int, dict[str, float]]:
        """One threshold and one baseline for both conditions, or their difference would vanish."""
        fields: dict[int, dict[str, float]] = {}
        for trials in self._by_hemisphere():
            pooled = np.hstack(
                [own.power[:, part] for own in trials for part in own.windows.values()]
            )
            thresholds = np.percentile(pooled, _THRESHOLD_PERCENTILE, axis=1)
            ready = np.mean([own.power[:, own.windows["ready"]].mean(1) for own in trials], 0)
            for trial in trials:
                row = fields[trial.entry["index"]] = dict(trial.fields)
                for name in trial.windows.keys() - {"ready"}:
                    beta, own_ready = (
                        trial.power[0, trial.windows[n]].mean() for n in (name, "ready")
                    )
                    row[f"{name}_beta_rest_db"] = 10 * np.log10(beta / trial.rest[0])
                    row[f"{name}_beta_trial_db"] = 10 * np.log10(beta / own_ready)
                    for band, power, threshold, base in zip(
                        SHIFTS_HZ,
                        trial.power[:, trial.windows[name]],
                        thresholds,
                        ready,
                        strict=True,
                    ):
                        if np.isfinite(threshold):
                            own = burstdetect.burst_measures(power, trial.rate_hz, threshold)
                            row[f"{name}_{band}_rate_hz"] = own.rate_hz
                            row[f"{name}_{band}_duration_s"] = own.duration_s
                            row[f"{name}_{band}_power_db"] = 10 * np.log10(own.mean_power / base)
        return fields

    def table(self) -> pd.DataFrame:
        """A row for each trial. An `excluded` reaction time is left empty."""
        rows, measured = [], self._burst_fields()
        for entry in self.entries:
            row: dict[str, Any] = {name: entry.get(name) for name in _FROM_LOG}
            row["live_reaction_ms"] = row["reaction_ms"] = entry.get("reaction_ms")
            row |= measured.get(entry["index"], {})
            row["excluded"] = _exclusion(entry, row["reaction_ms"])
            left_out = ("reaction_ms", "paper_reaction_ms") if row["excluded"] else ()
            rows.append(row | dict.fromkeys(left_out, np.nan))
        numbers = ["live_reaction_ms", "reaction_ms", "emg", *BURST_COLUMNS]
        numbers += ["paper_reaction_ms", *NORMALISED_COLUMNS]
        table = pd.DataFrame(rows, columns=[*_FROM_LOG, "excluded", *numbers])
        table.insert(0, "session", self.session.number)
        table.insert(0, "participant", self.session.participant)
        return table.astype(dict.fromkeys(["score", "moved", *numbers], float))

    @property
    def sites(self) -> list[str]:
        """What has maps. The trained channel is ""."""
        return list({site: None for own in self._measured.values() for site in own.maps})

    def maps(self, site: str = "") -> list[tuple[str, Array]]:
        """For each hemisphere and condition, mean power over that of the ready periods."""
        found, each = [], paper_of(self.session.settings) == "he2019"
        for trials in self._by_hemisphere():
            mapped = [own for own in trials if site in own.maps]
            conditions = np.array([own.entry["condition"] for own in mapped])
            stack = np.ma.masked_invalid([own.maps[site] for own in mapped])
            for condition in sorted(set(conditions.tolist())):
                own = stack[conditions == condition]
                if each:  # in logarithms, because the mean of noisy ratios is too high
                    ratio = np.ma.exp(np.ma.log(own[..., :-2] / own[..., -1:]).mean(0))
                else:
                    ratio = own[..., :-2].mean(0) / stack[..., -2:-1].mean(0)
                found.append((condition, ratio.filled(np.nan)))
        return found

    def workload(self) -> pd.DataFrame:
        """A row for each NASA-TLX that was filled in."""
        forms = {own["index"]: own for own in self.session.of_type("questionnaire")}.values()
        table = pd.DataFrame(list(forms), columns=["hemisphere", *SCALES, "strategy"])
        table = table.dropna(subset=list(SCALES)).astype(dict.fromkeys(SCALES, float))
        table.insert(0, "session", self.session.number)
        table.insert(0, "participant", self.session.participant)
        return table

    def paths(self) -> pd.DataFrame:
        """The ball's height through each trial, as the participant's own signal drove it."""
        rows = [
            (own["trial"], own["condition"], own["feedback_s"] * update / len(own["path"]), height)
            for own in self.entries
            if not own["void"] and own["path"]
            for update, (_, height) in enumerate([(0, 100.0), *own["path"]])
        ]
        table = pd.DataFrame(rows, columns=["trial", "condition", "time_s", "height"])
        return table.assign(participant=self.session.participant, session=self.session.number)


def _map(excerpt: Excerpt, power: Array, ready: slice) -> Array:
    """The last two columns are the ready period's mean and geometric mean."""
    whole = np.full((MAP_HZ.size, MAP_S.size + 2), np.nan, np.float32)
    times_s = np.arange(power.shape[1]) / excerpt.power_rate_hz - excerpt.zero_s
    whole[: len(power), :-2] = [np.interp(MAP_S, times_s, row, np.nan, np.nan) for row in power]
    whole[: len(power), -2] = power[:, ready].mean(1)
    whole[: len(power), -1] = np.exp(np.log(power[:, ready] + 1e-300).mean(1))
    return whole


def _exclusion(entry: Entry, reaction_ms: float | None) -> str:
    if entry["void"] or not entry.get("outcome"):
        return "void" if entry["void"] else ""
    if entry.get("early") or (reaction_ms is not None and reaction_ms < EARLY_MS):
        return "early"
    missed = entry["outcome"] == "missed" or reaction_ms is None or not reaction_ms <= 2000
    return "no response" if missed else ""
