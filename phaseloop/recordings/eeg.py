"""EDF, BDF and BrainVision files, through MNE."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError, needing
from phaseloop.recordings.base import Edge, Gap, Marker, Recording, read_in_pieces

SUFFIXES = (".edf", ".bdf", ".vhdr")
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status above them


class EegRecording(Recording):
    """Each code on a trigger channel is a TTL line of that number."""

    def __init__(self, path: Path) -> None:
        mne = needing("mne", f"Reading {path.name}")
        try:
            self._raw = raw = mne.io.read_raw(path, verbose="error")
        except Exception as error:  # MNE's readers fail in many ways on a damaged file
            raise UserError(f"{path} cannot be read ({error}). Export or copy it again.") from None
        self.path, self.rate_hz, self.samples = path, raw.info["sfreq"], int(raw.n_times)
        # EDF pads names with dots.
        self.channel_names = [name.rstrip(". ") for name in raw.ch_names]
        triggers = np.array(raw.get_channel_types()) == "stim"
        self._triggers = (np.flatnonzero(triggers) + 1).tolist()
        volts = [own["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V for own in raw.info["chs"]]
        self._scales = np.where(volts & ~triggers, 1e6, 1)
        pauses = (own for own in self._annotations() if own.label.startswith("New Segment"))
        samples = (round(pause.time_s * self.rate_hz) for pause in pauses)
        self.gaps = [Gap(sample, 0) for sample in samples if 0 < sample < self.samples]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        rows = np.asarray(channels) - 1

        def piece(start: int, stop: int) -> Array:
            values = self._raw.get_data(rows, start, stop, verbose="error")
            return (values * self._scales[rows, None]).astype(np.float32)

        return read_in_pieces(piece, start, min(stop, self.samples), len(self.channel_names))

    @cached_property
    def _edges(self) -> list[Edge]:
        edges = []
        for channel in self._triggers:
            codes = self.read(0, self.samples, [channel])[0].astype(np.int32) & _TRIGGER_BITS
            for sample in (np.flatnonzero(np.diff(codes)) + 1).tolist():
                changes = ((int(codes[sample - 1]), False), (int(codes[sample]), True))
                edges += [Edge(sample, code, state) for code, state in changes if code]
        return sorted(edges, key=lambda edge: edge.sample)

    def edges(self) -> list[Edge]:
        return self._edges

    def _annotations(self) -> list[Marker]:
        notes, first_s = self._raw.annotations, self._raw.first_time
        return [Marker(note["onset"] - first_s, str(note["description"])) for note in notes]

    def markers(self) -> list[Marker]:
        return sorted(self._annotations() + super().markers())
