"""NumPy files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Recording, needed_rate, numbered_names, read_in_pieces
from phaseloop.recordings.clock_columns import counts_rows, keeps_time
from phaseloop.recordings.units import look_like_volts


class NpyRecording(Recording):
    """One channel, or a table whose longer side is time."""

    def __init__(self, path: Path, rate_hz: float | None) -> None:
        self.path, self.rate_hz = path, needed_rate(path, rate_hz)
        channels, self.samples = self._map().shape
        self.channel_names = numbered_names(channels)
        heads = {row + 1: self._map()[row, :10_000].astype(float) for row in (0, channels - 1)}
        clocks = [number for number, own in heads.items() if counts_rows(own) or keeps_time(own)]
        # Settings name channels by number, so such a column keeps its place.
        notes = [
            f"CH{n} only counts or rises, like a time. Choose another channel." for n in clocks
        ]
        if look_like_volts(self.read(0, 10_000, [min(1 + (1 in clocks), channels)])).all():
            notes.append("The values look like volts. Phases hold, but what says µV is in volts.")
        self.flaws = notes

    def _map(self) -> Array:
        """Mapped anew for each piece, or all that was read would stay in memory."""
        try:
            data = np.load(self.path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError):
            data = None
        if not isinstance(data, np.ndarray) or data.dtype.kind not in "fiu":
            raise UserError(f"{self.path} is cut short, or holds no real numbers. Export it again.")
        if data.ndim not in (1, 2) or not data.size:
            raise UserError(f"{self.path} has shape {data.shape}. Save it as (channels, samples).")
        data = np.atleast_2d(data)
        return data.T if data.shape[0] > data.shape[1] else data

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        def piece(start: int, stop: int) -> Array:
            return self._map()[np.asarray(channels) - 1, start:stop].astype(np.float32)

        return read_in_pieces(piece, start, min(stop, self.samples), len(self.channel_names))
