"""FIF, EEGLAB and BrainVision files, through MNE."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import needing
from phaseloop.recordings.base import Edge, Gap, Marker, Recording, explaining, read_in_pieces
from phaseloop.recordings.triggers import code_edges, in_time

if TYPE_CHECKING:
    from mne.io import BaseRaw

SUFFIXES = (".fif", ".fif.gz")
_CODE = re.compile(r"(?:Stimulus/S *)?(\d{1,5})(?:\.0)?")
_PAUSE = re.compile(r"New Segment.*|(EDGE )?boundary")
_SKIP = "BAD_ACQ_SKIP"
_SUMS_OF_TRIGGERS = ("STI101", "STI 014")


class EegRecording(Recording):
    """Each code, on a trigger channel or as a marker, is the TTL line of that number.

    MNE is given `stand_in`, if the file itself is not as it needs. `units` are the file's own
    words, by row, since MNE fills in those that are absent.
    """

    def __init__(
        self, path: Path, stand_in: Path | None = None, units: Mapping[int, str] | None = None
    ) -> None:
        mne = needing("mne", f"Reading {path.name}")
        self._raw = raw = self._open(stand_in or path)
        self.path, self.rate_hz, self.samples = path, raw.info["sfreq"], int(raw.n_times)
        self.channel_names = [name.rstrip(". ") for name in raw.ch_names]
        triggers = np.array(raw.get_channel_types()) == "stim"
        self._triggers = (np.flatnonzero(triggers) + 1).tolist()
        sums = [n for n in self._triggers if raw.ch_names[n - 1] in _SUMS_OF_TRIGGERS]
        self._triggers = sums[:1] or self._triggers
        volts = [own["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for own in raw.info["chs"]]
        self._scales = np.where(volts & ~triggers, 1e6, 1)
        pauses = (own for own in self._annotations() if _PAUSE.fullmatch(own.label))
        samples = (round(pause.time_s * self.rate_hz) for pause in pauses)
        self.gaps = [Gap(sample, 0) for sample in sorted(set(samples)) if 0 < sample < self.samples]
        skips = (own for own in raw.annotations if own["description"] == _SKIP)
        spans = ((own["onset"] - raw.first_time, own["duration"]) for own in skips)
        self._leave_out(((at_s, at_s + long_s) for at_s, long_s in spans), f"as {_SKIP}")
        self._are_signals = ~triggers
        self.read(self.samples - 1, self.samples, [1])  # a file that is cut short fails here
        known = ["V" if own else "other" for own in volts & ~triggers]
        stated = [(units or {}).get(row, own) for row, own in enumerate(known)]
        self._scales = self._scales * self._weigh_units(stated)

    def _open(self, path: Path) -> BaseRaw:
        from mne.io import read_raw

        return read_raw(path, verbose="error")

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        rows, order = np.unique(np.asarray(channels) - 1, return_inverse=True)

        def piece(start: int, stop: int) -> Array:
            with explaining(self.path):
                values = self._raw.get_data(rows, start, stop, verbose="error")
            values[np.ix_(self._are_signals[rows], self._is_blank(start, stop - start))] = np.nan
            return (values * self._scales[rows, None]).astype(np.float32)[order]

        return read_in_pieces(piece, start, min(stop, self.samples), len(self.channel_names))

    @cached_property
    def _edges(self) -> list[Edge]:
        edges = []
        for channel in self._triggers:
            edges += code_edges(lambda a, b, n=channel: self.read(a, b, [n])[0], self.samples)  # type: ignore[misc]
        for time_s, label in () if edges else self._annotations():
            sample = round(time_s * self.rate_hz)
            if (code := _CODE.fullmatch(label)) and int(code[1]) and 0 <= sample < self.samples:
                end = min(sample + 1, self.samples - 1)
                edges += [Edge(sample, int(code[1]), True), Edge(end, int(code[1]), False)]
        return in_time(edges)

    def edges(self) -> list[Edge]:
        return self._edges

    def _annotations(self) -> list[Marker]:
        notes, first_s = self._raw.annotations, self._raw.first_time
        return [Marker(note["onset"] - first_s, str(note["description"])) for note in notes]

    def markers(self) -> list[Marker]:
        return sorted(self._annotations() + super().markers())
