"""NumPy files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Recording


class NpyRecording(Recording):
    """One channel, or a table whose longer side is time."""

    def __init__(self, path: Path, rate_hz: float | None) -> None:
        if rate_hz is None:
            raise UserError(f"{path.name} does not say its sample rate. Give it with --rate.")
        try:
            data = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError):
            data = None
        if not isinstance(data, np.ndarray) or data.dtype.kind not in "fiu":
            raise UserError(f"{path} is cut short, or holds no real numbers. Export it again.")
        if data.ndim not in (1, 2) or not data.size:
            raise UserError(f"{path} has shape {data.shape}. Save it as (channels, samples).")
        data = np.atleast_2d(data)
        self._data = data.T if data.shape[0] > data.shape[1] else data
        self.path, self.rate_hz, self.samples = path, rate_hz, self._data.shape[1]
        self.channel_names = [f"CH{row + 1}" for row in range(len(self._data))]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        return np.array([self._data[channel - 1, start:stop] for channel in channels], np.float32)
