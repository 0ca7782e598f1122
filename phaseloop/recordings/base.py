"""What every reader offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.settings.lists import numbers_in


class Edge(NamedTuple):
    """A TTL edge. Samples count from the recording's first, lines from 1."""

    sample: int
    line: int
    state: bool


class Marker(NamedTuple):
    time_s: float
    label: str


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

    def markers(self) -> list[Marker]:
        """Annotations, or rising TTL edges labelled like "TTL 3"."""
        rising = (edge for edge in self.edges() if edge.state)
        return [Marker(edge.sample / self.rate_hz, f"TTL {edge.line}") for edge in rising]

    def find_channels(self, text: str) -> list[int]:
        """The numbers of channels given by name or number, like "C3, 5-8"."""
        known = {name.upper(): number for number, name in enumerate(self.channel_names, 1)}
        found = []
        for item in (item.strip() for item in text.split(",")):
            name = item.rstrip(".").upper()
            try:
                numbers = [known[name]] if name in known else numbers_in(item)
            except ValueError:
                numbers = []
            if not numbers or max(numbers) > len(self.channel_names):
                names = ", ".join(self.channel_names[:64])
                raise UserError(f'There is no channel "{item}". Choose from: {names}.')
            found += numbers
        return list(dict.fromkeys(found))
