"""EDF, BDF and BrainVision files, through MNE."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Marker, Recording

SUFFIXES = (".edf", ".bdf", ".vhdr")


class EegRecording(Recording):
    def __init__(self, path: Path) -> None:
        try:
            import mne
        except ImportError:
            raise UserError(f"Reading {path.name} takes MNE. Run `pip install mne`.") from None
        try:
            self._raw = mne.io.read_raw(path, verbose="error")
        except Exception as error:  # MNE's readers fail in many ways on a damaged file
            raise UserError(f"{path} cannot be read ({error}). Export or copy it again.") from None
        self.path, self.rate_hz, self.samples = path, self._raw.info["sfreq"], self._raw.n_times
        # EDF pads names with dots.
        self.channel_names = [name.rstrip(". ") for name in self._raw.ch_names]
        in_volts = [kind != "stim" for kind in self._raw.get_channel_types()]
        self._scales = np.where(in_volts, 1e6, 1)

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        rows = np.asarray(channels) - 1
        values = self._raw.get_data(rows, start, min(stop, self.samples), verbose="error")
        return (values * self._scales[rows, None]).astype(np.float32)

    def markers(self) -> list[Marker]:
        notes, first_s = self._raw.annotations, self._raw.first_time
        return [Marker(note["onset"] - first_s, str(note["description"])) for note in notes]
