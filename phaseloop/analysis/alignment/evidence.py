"""Two ways to test an offset: the journal's sample count less the recording's."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.alignment.timeline import Timeline
from phaseloop.recordings import Pair, Recording

Span = tuple[int, int]
"""Samples of the recording, from the first to before the second."""

_TESTED, _PROPOSED, _SLACK = 12, 24, 3
_SEARCHED_S = 1.2


def recorded_channel(recording: Recording, timeline: Timeline, number: int) -> int | None:
    """Where a channel of the plugin's stream is in a recording that may hold only some. 0 stays."""
    if not number or len(recording.channel_names) == timeline.channels:
        return number if number <= len(recording.channel_names) else None
    named = [re.fullmatch(r"CH(\d+)", name) for name in recording.channel_names]
    return next((n for n, own in enumerate(named, 1) if own and int(own[1]) == number), None)


def followed_pair(recording: Recording, timeline: Timeline, sample: float) -> Pair | None:
    followed = timeline.settings_at(sample).input
    channel = recorded_channel(recording, timeline, followed.channel)
    reference = recorded_channel(recording, timeline, followed.reference_channel)
    return None if channel is None or reference is None else (channel, reference)


def _unit_rows(rows: Array) -> Array:
    """Their dot products are correlations; 0 for a row that is flat or holds NaN."""
    centred = rows - rows.mean(-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(centred / np.linalg.norm(centred, axis=-1, keepdims=True), posinf=0)


class SignalEvidence:
    """The journal's `sync` entries hold raw samples, which the recording must hold too."""

    def __init__(self, recording: Recording, timeline: Timeline, pair: Pair | None) -> None:
        self._recording, self._timeline, self._pair = recording, timeline, pair
        whole = timeline.of_type("sync")
        shapes = [(int(own["step"]), len(own["values"])) for own in whole]
        step, size = shapes[len(shapes) // 2] if shapes else (1, 0)
        if not (0 < step * size <= recording.rate_hz and step > 0):
            step, size, shapes = 1, 2, [(0, 0)] * len(whole)
        whole = [own for own, shape in zip(whole, shapes, strict=True) if shape == (step, size)]
        values = _unit_rows(np.array([own["values"] for own in whole], float).reshape(-1, size))
        telling = values.any(1)
        self._samples = np.array([own["sample"] for own in whole], np.int64)[telling]
        self._values, self._places = values[telling], step * np.arange(size)

    def _windows(self, start: int, count: int, pair: Pair) -> Array:
        """What a fingerprint would hold if it began at each of `count` samples."""
        signal = self._recording.read_pair(start, start + count + self._places[-1], pair)
        return _unit_rows(signal[np.arange(signal.size - self._places[-1])[:, None] + self._places])

    def _pair_at(self, sample: int) -> Pair | None:
        return self._pair or followed_pair(self._recording, self._timeline, sample)

    def proposals(self, span: Span, near: int | None) -> list[int]:
        """Offsets at which one fingerprint fits well. Those `near` a guess are tried too."""
        count = min(round(_SEARCHED_S * self._recording.rate_hz), span[1] - span[0])
        start, count = (span[0] + span[1] - count) // 2, count - int(self._places[-1])
        pairs = [self._pair_at(sample) for sample in self._samples]
        fits, offsets = np.zeros(len(pairs)), np.zeros(len(pairs), np.int64)
        for pair in set(filter(None, pairs)) if count > 0 else ():
            windows = self._windows(start, count, pair)
            own = np.flatnonzero([pair == other for other in pairs])
            for some in np.array_split(own, own.size // 128 + 1):
                correlations = self._values[some] @ windows.T
                fits[some] = correlations.max(1)
                offsets[some] = self._samples[some] - start - correlations.argmax(1)
        best = offsets[np.argsort(-fits)][: np.count_nonzero(fits > 0.99)]
        close = best[np.argsort(np.abs(best - near))][:4] if near is not None else best[:0]
        return [*best[:_PROPOSED].tolist(), *close.tolist()]

    def misfit(self, offset: int, span: Span, refine: bool = False) -> tuple[int, float, int]:
        """The offset, the median share of variance left unexplained, and of how many fingerprints.

        With `refine`, the offset may move by a few samples to where it fits best.
        """
        starts, slack = self._samples - offset, _SLACK * refine
        inside = (starts >= span[0] + slack) & (starts + self._places[-1] + slack < span[1])
        indices, rows = np.flatnonzero(inside), []
        for index in indices[:: max(-(-indices.size // _TESTED), 1)]:
            if pair := self._pair_at(self._samples[index]):
                windows = self._windows(int(starts[index]) - slack, 2 * slack + 1, pair)
                rows.append(1 - np.maximum(windows @ self._values[index], 0) ** 2)
        if not rows:
            return offset, np.nan, 0
        misfits = np.median(rows, 0)
        return offset - int(misfits.argmin()) + slack, float(misfits.min()), len(rows)


class EdgeEvidence:
    """The GUI records a plugin's edge at the start of its block, and the journal knows which."""

    def __init__(self, recording: Recording, timeline: Timeline) -> None:
        stamps: dict[int, list[int]] = {}
        for kind in ("pulse", "trigger"):
            for entry in timeline.of_type(kind):
                stamps.setdefault(entry["line"], []).append(entry["block_start"])
        high: Sequence[int] = []
        for mark in timeline.of_type("mark"):
            for line in set(mark["lines"]) - set(high):
                stamps.setdefault(line, []).append(mark["sample"])
            high = mark["lines"]
        settings = timeline.settings_at(0)
        if settings.output.mode == "block_edge" and timeline.role != "burst_detector":
            stamps.setdefault(settings.stimulation.line, [])  # pulses there would speak against it
        self._lines = [
            (np.unique(np.array(own, np.int64)), np.unique(recording.rises(line)))
            for line, own in stamps.items()
        ]

    def proposals(self, span: Span) -> list[int]:
        """Offsets at which a dozen edges in a row are in the journal."""
        offsets = []
        for stamps, rises in self._lines:
            rises = rises[(rises >= span[0]) & (rises < span[1])]
            for some in (rises[:12], rises[rises.size // 2 :][:12]) if rises.size else ():
                shifts = stamps - some[0]
                hits = np.isin(shifts[:, None] + some, stamps).sum(1)
                offsets += shifts[hits == some.size][:_PROPOSED].tolist()
        return offsets

    def agreement(self, offset: int, span: Span) -> tuple[int, int]:
        """How many edges both have, and how many either has.

        A killed GUI loses the last edges, so the journal's count only between recorded ones.
        """
        both = either = 0
        for stamps, rises in self._lines:
            rises = rises[(rises >= span[0]) & (rises < span[1])] + offset
            if rises.size:
                between = stamps[(stamps >= rises[0]) & (stamps <= rises[-1])]
                both += np.intersect1d(rises, between).size
                either += np.union1d(rises, between).size
        return both, either
