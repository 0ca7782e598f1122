"""The measures of neurofeedback trials (He 2019, 2020), from the participant's own signal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import burstdetect
from oscilltrack import downsample
from oscilltrack.kernels.compiled import Array
from phaseloop.alignment.evidence import recorded_channel
from phaseloop.analysis.aligned import AlignedRecording
from phaseloop.analysis.signals import Progress, working_factor
from phaseloop.journal import Entry
from phaseloop.neurofeedback.preparation import hemisphere_settings
from phaseloop.neurofeedback.store import Session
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
_FROM_LOG = ("trial", "hemisphere", "run", "condition", "void", "score", "outcome", "moved")
_PRECUE_S, _MARGIN_S, _AFTER_CUE_S = 2.0, 2.0, 4.0
_MAP_RATE_HZ = 250
_THRESHOLD_PERCENTILE = 75


@dataclass
class _Trial:
    """`power` is (bands, samples), `windows` are slices of it."""

    entry: Entry
    power: Array
    rate_hz: float
    windows: dict[str, slice]
    map: Array
    ready: Array
    fields: dict[str, float]


class MeasuredSession:
    """A session's trials. Those found in a recording gain bursts, maps, EMG and reaction times."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.entries = list({own["index"]: own for own in session.of_type("trial")}.values())
        self._measured: dict[int, _Trial] = {}

    @property
    def recorded(self) -> list[int]:
        """The numbers of the trials that were found in a recording."""
        return [own.entry["trial"] for own in self._measured.values()]

    def add(self, aligned: AlignedRecording, progress: Progress | None = None) -> None:
        if not aligned.alignment:
            return
        session, shown_s = self.session, {}
        for mark in aligned.alignment.timeline.of_type("mark", "shown_s"):
            about = mark["about"] if isinstance(mark.get("about"), dict) else {}
            whose = (about.get("participant"), about.get("session"))
            if mark.get("name") == "feedback" and whose == (
                session.participant,
                session.folder.name,
            ):
                shown_s[about.get("index")] = mark["shown_s"]
        for done, entry in enumerate(self.entries, 1):
            # After a crash a trial is begun twice, and only one of its marks is at this time.
            own_s = entry.get("feedback_start_s") or np.nan
            here = abs(shown_s.get(entry["index"], np.nan) - own_s) < 0.25
            wanted = here and not entry["void"] and entry["index"] not in self._measured
            if wanted and (trial := self._measure(aligned, entry)):
                self._measured[entry["index"]] = trial
            if progress:
                progress(done / len(self.entries))

    def _measure(self, aligned: AlignedRecording, entry: Entry) -> _Trial | None:
        assert aligned.alignment
        recording, settings = aligned.recording, self.session.settings
        wanted, onset_s = settings.neurofeedback, entry["feedback_start_s"]
        cue_s = (entry.get("cue_s") or np.nan) - onset_s
        needed_s = np.array([-wanted.ready_s, 0, np.fmax(entry["feedback_s"], cue_s)])
        first, onset, last = aligned.alignment.to_recording(
            (onset_s + needed_s) * recording.rate_hz
        )
        if np.isnan([first, onset, last]).any():
            return None
        factor = working_factor(recording)
        start = max(round(first - _MARGIN_S * recording.rate_hz), 0)
        stop = round(last + _AFTER_CUE_S * recording.rate_hz)
        rate_hz, zero_s = recording.rate_hz / factor, (onset - start) / recording.rate_hz

        def read(numbers: Sequence[int]) -> list[Array]:
            assert aligned.alignment
            found = (recorded_channel(recording, aligned.alignment.timeline, n) for n in numbers)
            return [
                downsample(recording.read_pair(start, stop, (n, 0)), factor) for n in found if n
            ]

        pair = aligned.pair_at(onset_s * recording.rate_hz)
        signal = downsample(recording.read_pair(start, stop, pair), factor)
        if not (np.isfinite(signal).all() and signal.std()):
            return None
        during = slice(round(zero_s * rate_hz), round((zero_s + entry["feedback_s"]) * rate_hz))
        fields: dict[str, Any] = {}
        if muscles := read(numbers_in(wanted.movement_channels)):
            fields["emg"] = np.mean(
                [burstdetect.rectified_mean(own[during], rate_hz) for own in muscles]
            )
        meter = (entry["hand"] == "left" and wanted.left_force_channel) or wanted.force_channel
        for force in read([meter]) if wanted.response == "force" and np.isfinite(cue_s) else ():
            fields["reaction_ms"] = 1000 * burstdetect.reaction_time_s(
                force, rate_hz, zero_s + cue_s
            )
        slower = max(int(rate_hz // _MAP_RATE_HZ), 1)
        return self._spectral(entry, downsample(signal, slower), rate_hz / slower, zero_s, fields)

    def _spectral(
        self, entry: Entry, signal: Array, rate_hz: float, zero_s: float, fields: dict[str, float]
    ) -> _Trial:
        settings = hemisphere_settings(self.session.settings, entry["hemisphere"])
        half_width_hz = settings.burst.half_width_hz or settings.phase.half_width_hz
        hz, power = burstdetect.time_frequency(signal, rate_hz)
        bands = np.full((len(SHIFTS_HZ), power.shape[1]), np.nan)
        for row, shift_hz in enumerate(SHIFTS_HZ.values()):
            if (inside := np.abs(hz - entry["center_hz"] - shift_hz) <= half_width_hz).any():
                bands[row] = power[inside].mean(0)

        def window(start_s: float, stop_s: float) -> slice:
            return slice(round((zero_s + start_s) * rate_hz), round((zero_s + stop_s) * rate_hz))

        windows = {"ready": window(-settings.neurofeedback.ready_s, 0)}
        windows["feedback"] = window(0, entry["feedback_s"])
        if entry.get("cue_s"):
            cue_s = entry["cue_s"] - entry["feedback_start_s"]
            windows["precue"] = window(cue_s - _PRECUE_S, cue_s)
        whole = np.full((MAP_HZ.size, MAP_S.size + 1), np.nan, np.float32)
        times_s = np.arange(power.shape[1]) / rate_hz - zero_s
        whole[: hz.size, :-1] = [np.interp(MAP_S, times_s, row, np.nan, np.nan) for row in power]
        whole[: hz.size, -1] = power[:, windows["ready"]].mean(1)
        return _Trial(entry, bands, rate_hz, windows, whole[:, :-1], whole[:, -1], fields)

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
            rows.append(row | ({"reaction_ms": np.nan} if row["excluded"] else {}))
        numbers = ["live_reaction_ms", "reaction_ms", "emg", *BURST_COLUMNS]
        table = pd.DataFrame(rows, columns=[*_FROM_LOG, "excluded", *numbers])
        table.insert(0, "session", self.session.number)
        table.insert(0, "participant", self.session.participant)
        return table.astype(dict.fromkeys(["score", "moved", *numbers], float))

    def maps(self) -> list[tuple[str, Array]]:
        """For each hemisphere and condition, mean power over that of the ready periods."""
        found = []
        for trials in self._by_hemisphere():
            ready = np.mean([own.ready for own in trials], 0)[:, None]
            for condition in {own.entry["condition"] for own in trials}:
                own = [own.map for own in trials if own.entry["condition"] == condition]
                found.append((condition, np.ma.masked_invalid(own).mean(0).filled(np.nan) / ready))
        return found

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


def _exclusion(entry: Entry, reaction_ms: float | None) -> str:
    if entry["void"] or not entry.get("outcome"):
        return "void" if entry["void"] else ""
    if entry.get("early") or (reaction_ms is not None and reaction_ms < EARLY_MS):
        return "early"
    missed = entry["outcome"] == "missed" or reaction_ms is None or not reaction_ms <= 2000
    return "no response" if missed else ""
