"""What every reader offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from oscilltrack.kernels.compiled import Array


class Edge(NamedTuple):
    """A TTL edge. Samples count from the recording's first, lines from 1."""

    sample: int
    line: int
    state: bool


class Recording(ABC):
    """One stream of a recording, read in pieces and never changed."""

    path: Path
    rate_hz: float
    samples: int
    channel_names: list[str]

    @property
    def duration_s(self) -> float:
        return self.samples / self.rate_hz

    @abstractmethod
    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        """float32 (channels, samples), in µV where the unit is known. Channels count from 1."""

    def edges(self) -> list[Edge]:
        """In order of time."""
        return []
