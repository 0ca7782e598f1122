"""A search's verdict, measured again from the recording's fresh epochs alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oscilltrack import Band
from oscilltrack.epoch_power import EpochMeter, Piece
from oscilltrack.search import OFF_S, ROLES, Choice, Confirmation
from phaseloop.analysis.alignment.aligned import AlignedRecording
from phaseloop.analysis.stimulation.artefacts import StimulatedSignal
from phaseloop.helper.protocols import search_words
from phaseloop.journal import Entry

_FEWEST_ROUNDS, _LEAD_S = 4, 1.0
_UNFINISHED: Entry = {"message": "The search never came to its end, so nothing is confirmed."}


@dataclass(frozen=True, eq=False)
class Search:
    """`entry` is the journal's, with the curve. Without enough fresh epochs, `found` is None."""

    entry: Entry
    choice: Choice | None
    found: Confirmation | None

    def verdict(self, searches: int) -> tuple[bool, str]:
        """Whether it is confirmed, as one of so many, and the sentences."""
        amplify = self.entry.get("goal") == "amplify"
        if self.choice and self.found:
            return search_words.outcome(self.choice, self.found, amplify, searches)
        if self.choice:
            return False, (
                f"{search_words.chosen(self.choice, amplify)} It is not confirmed: the recording "
                f"holds fewer than {_FEWEST_ROUNDS} rounds of its fresh epochs."
            )
        return False, str(self.entry.get("message"))


def _whole_rounds(epochs: pd.DataFrame, planned: list[float]) -> pd.DataFrame:
    """A recording may begin or end within a round. `planned` is where each fresh epoch began."""
    rounds = np.searchsorted(planned, epochs["journal_sample"].to_numpy(float) - 1) // len(ROLES)
    whole = epochs["whole"].astype(bool).groupby(rounds).transform("sum") == len(ROLES)
    distinct = epochs["role"].groupby(rounds).transform("nunique") == len(ROLES)
    return epochs[whole & distinct]


def _confirm(
    signal: StimulatedSignal, epochs: pd.DataFrame, band: Band, choice: Choice, amplify: bool
) -> Confirmation:
    removal, rate_hz, off_s = signal.removal, signal.rate_hz, OFF_S * band.slowness
    meter = EpochMeter(removal.whitener, rate_hz, band, signal.bridged_s + 2 * removal.lead_s)
    starts_s, lead = epochs["onset"].to_numpy(float), round(_LEAD_S * rate_hz)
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
        entry = entries[0] if entries else _UNFINISHED
        if entry.get("state") != "confirming" or not math.isfinite(entry["phase_deg"]):
            yield Search(entry, None, None)
            continue
        rang = entry.get("basis") == "ringing"
        choice = Choice(entry["phase_deg"], entry["reach_deg"], "ringing" if rang else "power")
        planned = [
            own["start_s"] * timeline.rate_hz
            for own in timeline.of_type("epoch")
            if start <= own["sample"] < stop and own.get("role") in ROLES
        ]
        fresh = _whole_rounds(epochs[epochs["role"].isin(ROLES)], planned)
        amplify, enough = entry.get("goal") == "amplify", len(fresh) >= _FEWEST_ROUNDS * len(ROLES)
        yield Search(
            entry, choice, _confirm(signal, fresh, band, choice, amplify) if enough else None
        )
