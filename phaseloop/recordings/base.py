"""What every reader offers."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.units import look_like_volts, volts_note
from phaseloop.settings.lists import numbers_in

Pair = tuple[int, int]
"""A channel and its reference, or 0 for none."""
_PIECE_VALUES = 1 << 22


class Edge(NamedTuple):
    """A TTL edge. Samples count from the recording's first, lines from 1."""

    sample: int
    line: int
    state: bool


class Marker(NamedTuple):
    time_s: float
    label: str


class Gap(NamedTuple):
    """`missing` samples belong before `sample`. It is negative where the clock jumps back."""

    sample: int
    missing: int


def gaps_in(times_s: Array, rate_hz: float, least_s: float = 0.0) -> list[Gap]:
    """Where timestamps stray from the rate by more than half a sample and `least_s`."""
    missing = np.diff(times_s) * rate_hz - 1
    jumps = np.flatnonzero(np.abs(missing) > max(0.5, least_s * rate_hz))
    return [Gap(int(index) + 1, round(missing[index])) for index in jumps]


class Recording(ABC):
    """One stream of a recording, read in pieces and never changed.

    Samples count as the file holds them: gaps are listed, not filled.
    """

    path: Path
    rate_hz: float
    samples: int
    channel_names: list[str]
    gaps: Sequence[Gap] = ()
    flaws: Sequence[str] = ()
    """Damage that reading works around."""
    first_sample_number = 0
    """The GUI's number for the first sample."""
    started: datetime | None = None

    @property
    def duration_s(self) -> float:
        return self.samples / self.rate_hz

    @property
    def notes(self) -> list[str]:
        """What a user should know about the file."""
        if not self.gaps:
            return list(self.flaws)
        sample, missing = self.gaps[0]
        note = f"The recording is interrupted at {sample / self.rate_hz:.3f} s"
        note += f", where its clock jumps by {missing / self.rate_hz:+.4g} s" if missing else ""
        note += f", and {len(self.gaps) - 1} more times" if len(self.gaps) > 1 else ""
        return [*self.flaws, f"{note}. Times count recorded samples only."]

    @abstractmethod
    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        """float32 (channels, samples), in µV where the unit is known. Channels count from 1."""

    def read_unbroken(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        """As `read`, with NaN after each gap, so that nothing is computed across one."""
        values = self.read(start, stop, channels)
        values[:, [gap.sample - start for gap in self.gaps if start <= gap.sample < stop]] = np.nan
        return values

    def read_pair(self, start: int, stop: int, pair: Pair) -> Array:
        """A channel less its reference, as `read_unbroken` but float64."""
        rows = self.read_unbroken(start, stop, [number for number in pair if number]).astype(float)
        return rows[0] - rows[1] if pair[1] else rows[0]

    def edges(self) -> list[Edge]:
        """In order of time."""
        return []

    def rises(self, line: int) -> Array:
        """The samples at which a TTL line went high."""
        return np.array([e.sample for e in self.edges() if e.state and e.line == line], np.int64)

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

    def find_pair(self, text: str) -> Pair:
        """A channel like "C3", or a bipolar pair like "C3,CP3"."""
        first, *others = self.find_channels(text)
        if len(others) > 1:
            raise UserError(f'"{text}" names {len(others) + 1} channels. Give one, or a pair.')
        return first, others[0] if others else 0

    def pair_name(self, pair: Pair) -> str:
        return " − ".join(self.channel_names[number - 1] for number in pair if number)


@dataclass(frozen=True)
class Stream:
    """One of the things that a path may hold. `open` takes the user's sample rate, if any."""

    label: str
    open: Callable[[float | None], Recording]
    name: str = ""
    """By which `--stream` may choose it, beside any part of its label."""


class ArrayRecording(Recording):
    """(channels, samples) in memory."""

    def __init__(
        self, path: Path, data: Array, rate_hz: float, names: Sequence[str] | None = None
    ) -> None:
        self.path, self._data, self.rate_hz, self.samples = path, data, rate_hz, data.shape[1]
        self.channel_names = numbered_names(len(data)) if names is None else list(names)

    def guess_volts(self, unitless: Sequence[bool]) -> None:
        rows = np.flatnonzero(look_like_volts(self._data) & np.array(unitless))
        self._data[rows] *= 1e6
        self.flaws = [*self.flaws, *volts_note([self.channel_names[row] for row in rows])]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        return self._data[np.asarray(channels) - 1, start:stop].astype(np.float32)


def numbered_names(channels: int) -> list[str]:
    return [f"CH{row + 1}" for row in range(channels)]


def read_in_pieces(
    read: Callable[[int, int], Array], start: int, stop: int, channels: int
) -> Array:
    """Join (rows, samples) pieces, for files that give all their `channels` or none."""
    size = max(_PIECE_VALUES // channels, 1)
    if stop <= start:
        return read(0, 1)[:, :0]
    return np.concatenate([read(at, min(at + size, stop)) for at in range(start, stop, size)], 1)


def needed_rate(path: Path, rate_hz: float | None) -> float:
    if rate_hz is None:
        raise UserError(f"{path.name} does not say its sample rate. Give it with --rate.")
    return rate_hz


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Readers, and the libraries under them, fail in countless ways on a damaged file."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise UserError(f"{path} cannot be read ({cause}). Export or copy it again.") from error


def companion(folder: Path, name: str) -> Path:
    """A file below `folder`, in whatever letter case. It may not exist."""
    for part in PureWindowsPath(name).parts:
        alike = (own for own in folder.glob("*") if own.name.lower() == part.lower())
        folder = folder / part if (folder / part).exists() else next(alike, folder / part)
    return folder


def size_words(channels: int, rate_hz: float) -> str:
    return f"{channels} channel{'s' * (channels != 1)} at {rate_hz:g} Hz"
