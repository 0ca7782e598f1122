"""A search's verdict, measured again from the recording's fresh epochs alone."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from oscilltrack import Band
from oscilltrack.epoch_power import LEAD_S, EpochMeter, Piece
from oscilltrack.search import FEWEST_ROUNDS, OFF_S, ROLES, Choice, Confirmation
from phaseloop.analysis.alignment.aligned import AlignedRecording
from phaseloop.analysis.stimulation.artefacts import StimulatedSignal
from phaseloop.helper.protocols import search_words
from phaseloop.journal import Entry

_UNFINISHED: Entry = {"message": "The search never came to its end, so nothing is confirmed."}


@dataclass(frozen=True, eq=False)
class Search:
    """`entry` is the journal's, with the curve. Without enough fresh epochs, `found` is None."""

    origin: tuple[Path, float]
    """Its journal and first sample: several recordings may hold parts of one search."""
    entry: Entry
    choice: Choice | None = None
    found: Confirmation | None = None

    def verdict(self, searches: int) -> tuple[str, str]:
        """As one of so many: "phase-dependent", "none" or "untested", and the sentences."""
        amplify = self.entry.get("goal") == "amplify"
        if self.choice and self.found:
            sure, words = search_words.outcome(self.choice, self.found, amplify, searches)
            tested = self.found.rounds >= FEWEST_ROUNDS
            return "phase-dependent" if sure else "none" if tested else "untested", words
        if self.choice:
            return "untested", (
                f"{search_words.chosen(self.choice, amplify)} It is not confirmed: the recording "
                f"holds fewer than {FEWEST_ROUNDS} rounds of its fresh epochs."
            )
        return "none" if self.entry.get("could_tell") else "untested", str(
            self.entry.get("message")
        )


def distinct(searches: Iterable[Search]) -> list[Search]:
    """Of each, the part with the most fresh rounds."""
    parts: dict[tuple[Path, float], list[Search]] = {}
    for own in searches:
        parts.setdefault(own.origin, []).append(own)
    return [
        max(own, key=lambda part: part.found.rounds if part.found else 0) for own in parts.values()
    ]


def _whole_rounds(epochs: pd.DataFrame, planned: list[float]) -> pd.DataFrame:
    """A recording may begin or end within a round. `planned` is where each fresh epoch began."""
    rounds = np.searchsorted(planned, epochs["journal_sample"].to_numpy(float) - 1) // len(ROLES)
    whole = epochs["whole"].astype(bool).groupby(rounds).transform("sum") == len(ROLES)
    complete = epochs["role"].groupby(rounds).transform("nunique") == len(ROLES)
    return epochs[whole & complete]


def _confirm(
    signal: StimulatedSignal, epochs: pd.DataFrame, band: Band, choice: Choice, amplify: bool
) -> Confirmation:
    removal, rate_hz, off_s = signal.removal, signal.rate_hz, OFF_S * band.slowness
    meter = EpochMeter(removal.whitener, rate_hz, band, signal.bridged_s + 2 * removal.lead_s)
    starts_s, lead = epochs["onset"].to_numpy(float), round(LEAD_S * rate_hz)
    size = lead + round((epochs["duration"].median() + off_s) * rate_hz)
    aims_deg = np.append(np.nan, epochs["target_deg"].to_numpy(float))
    phases_deg = aims_deg[np.searchsorted(starts_s - off_s / 2, signal.onsets_s)]
    for start_s in starts_s:
        frames = round(start_s * rate_hz) - lead + np.arange(size)
        inside = (frames >= 0) & (frames < signal.smooth.size)
        values = np.where(inside, signal.smooth.take(frames, mode="clip"), np.nan)
        pulses_s = signal.onsets_s - removal.lead_s - frames[0] / rate_hz
        near = (pulses_s >= 0) & (pulses_s < size / rate_hz)
        meter.add(Piece(values, lead, pulses_s[near], phases_deg[near]))
    return Confirmation.of(epochs["role"].tolist(), meter.powers(), choice, amplify)


def searches_in(
    aligned: AlignedRecording, signal: StimulatedSignal, band: Band
) -> Iterator[Search]:
    """Those of which the recording holds an epoch."""
    if not aligned.alignment:
        return
    timeline = aligned.alignment.timeline
    starts = [
        own["sample"] for own in timeline.of_type("protocol") if own.get("state") == "started"
    ]
    recorded = aligned.of_type("on_epoch", "triggers_epoch").dropna(subset="role")
    for start, stop in zip(starts, [*starts[1:], math.inf], strict=False):
        if not len(epochs := recorded[recorded["journal_sample"].between(start, stop)]):
            continue
        # An earlier search may end at the very sample at which this one starts.
        entries = [own for own in timeline.of_type("search") if start < own["sample"] <= stop]
        # Whoever stops a search may have been watching it, which would bend the test.
        stopped = [own for own in entries if own.get("state") == "stopped"]
        entry, origin = (*stopped, *entries, _UNFINISHED)[0], (timeline.path, start)
        if entry.get("state") != "confirming" or not math.isfinite(entry["phase_deg"]):
            yield Search(origin, entry)
            continue
        rang = entry.get("basis") == "ringing"
        choice = Choice(entry["phase_deg"], entry["reach_deg"], "ringing" if rang else "power")
        planned = [
            own["start_s"] * timeline.rate_hz
            for own in timeline.of_type("epoch")
            if start <= own["sample"] < stop and own.get("role") in ROLES
        ]
        fresh = _whole_rounds(epochs[epochs["role"].isin(ROLES)], planned)
        amplify, enough = entry.get("goal") == "amplify", len(fresh) >= FEWEST_ROUNDS * len(ROLES)
        found = _confirm(signal, fresh, band, choice, amplify) if enough else None
        yield Search(origin, entry, choice, found)
