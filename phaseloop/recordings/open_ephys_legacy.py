"""The older Open Ephys format: a .continuous file for each channel.

The structure file is written last and a crash leaves none, so only the files' own headers count.
open-ephys-python-tools reads those. It would load each channel whole, so records are read here.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Edge, Recording, Stream
from phaseloop.recordings.sample_numbers import find_gaps, place_edges

SUFFIX = ".continuous"
_HEADER_BYTES, _RECORD_SAMPLES, _TTL = 1024, 1024, 3
_RECORD = np.dtype(
    [
        ("number", "<i8"),
        ("count", "<u2"),
        ("recording", "<u2"),
        ("samples", ">i2", _RECORD_SAMPLES),
        ("marker", "u1", 10),
    ]
)
_EVENT = np.dtype(
    [
        ("number", "<i8"),
        ("position", "<i2"),
        *((name, "u1") for name in ("kind", "source", "state", "line")),
        ("recording", "<u2"),
    ]
)
_INPUTS_IN_VOLTS = ("AUX", "ADC")


@dataclass(frozen=True)
class _Channel:
    path: Path
    name: str
    rate_hz: float
    bit_volts: float

    @property
    def kind(self) -> int:
        """0 for the headstage's channels, which the GUI shows first."""
        return next((n for n, own in enumerate(_INPUTS_IN_VOLTS, 1) if own in self.name), 0)

    @property
    def stream(self) -> tuple[str, str]:
        """What the file's name says before the channel, and after it: "_2" in experiment 2."""
        before, found, after = self.path.stem.rpartition(f"_{self.name}")
        return (before, after) if found else (self.path.stem.partition("_")[0], "")


def _describe(path: Path) -> _Channel:
    from open_ephys.analysis.formats.helpers.oe_fast_loader import readHeader

    try:
        header = {key.strip(): value.strip("' ") for key, value in readHeader(path).items()}
        return _Channel(
            path, header["channel"], float(header["sampleRate"]), float(header["bitVolts"])
        )
    except (ValueError, KeyError, IndexError):
        raise UserError(f"{path} has no header. Copy it again, or move it away.") from None


def _whole_items(path: Path, dtype: np.dtype[np.void]) -> int:
    return max(path.stat().st_size - _HEADER_BYTES, 0) // dtype.itemsize


def _records(path: Path, start: int, stop: int) -> Array:
    return np.fromfile(path, _RECORD, stop - start, "", _HEADER_BYTES + start * _RECORD.itemsize)


def find_streams(folder: Path) -> list[Stream]:
    groups: dict[tuple[str, str], list[_Channel]] = {}
    for channel in map(_describe, folder.glob(f"*{SUFFIX}")):
        groups.setdefault(channel.stream, []).append(channel)
    return [stream for key in sorted(groups) for stream in _recordings_of(groups[key])]


def _recordings_of(channels: list[_Channel]) -> list[Stream]:
    channels.sort(key=lambda own: (own.kind, [int(n) for n in re.findall(r"\d+", own.name)]))
    first, count = channels[0], min(_whole_items(own.path, _RECORD) for own in channels)
    if not count:
        raise UserError(f"A channel in {first.path.parent} is empty. Copy the whole folder.")
    pieces = (_records(first.path, at, min(at + 8192, count)) for at in range(0, count, 8192))
    numbers, takes = np.hstack([[piece["number"], piece["recording"]] for piece in pieces])
    starts = [0, *(np.flatnonzero(np.diff(takes)) + 1).tolist(), count]

    def stream(start: int, stop: int) -> Stream:
        place = f"{first.path.resolve().parent.name}, {''.join(first.stream)}"
        size = f"{len(channels)} channels at {first.rate_hz:g} Hz"
        return Stream(
            f"{place}, recording {takes[start] + 1}: {size}",
            lambda _: LegacyRecording(channels, start, numbers[start:stop], int(takes[start])),
        )

    return list(map(stream, starts[:-1], starts[1:]))


class LegacyRecording(Recording):
    """The records from `first_record` on, which begin at the sample `numbers`."""

    def __init__(
        self, channels: list[_Channel], first_record: int, numbers: Array, take: int
    ) -> None:
        self._channels, self._first_record, self._take = channels, first_record, take
        self.path, self.rate_hz = channels[0].path.parent, channels[0].rate_hz
        self.channel_names = [channel.name for channel in channels]
        self.samples, self.first_sample_number = len(numbers) * _RECORD_SAMPLES, int(numbers[0])
        self.gaps = find_gaps(numbers, _RECORD_SAMPLES) or []
        sizes = {channel.path.stat().st_size - _HEADER_BYTES for channel in channels}
        if len(sizes) > 1 or sizes.pop() % _RECORD.itemsize:
            self.flaws = ["The recording was not closed. It ends with its shortest channel."]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        stop = max(min(stop, self.samples), start)
        first, skipped = divmod(start + self._first_record * _RECORD_SAMPLES, _RECORD_SAMPLES)
        last = self._first_record + -(-stop // _RECORD_SAMPLES)
        rows = []
        for channel in (self._channels[number - 1] for number in channels):
            counts = _records(channel.path, first, last)["samples"].ravel()
            scale = channel.bit_volts * (1e6 if channel.kind else 1)
            rows.append(counts[skipped : skipped + stop - start] * np.float32(scale))
        return np.array(rows, np.float32)

    @cached_property
    def _edges(self) -> list[Edge]:
        stream, experiment = self._channels[0].stream
        paths = (self.path / f"{name}{experiment}.events" for name in (stream, "all_channels"))
        path = next(filter(Path.is_file, paths), None)
        if path is None or not (count := _whole_items(path, _EVENT)):
            return []
        events = np.fromfile(path, _EVENT, count, "", _HEADER_BYTES)
        events = events[(events["kind"] == _TTL) & (events["recording"] == self._take)]
        numbered = ((int(e["number"]), int(e["line"]) + 1, bool(e["state"])) for e in events)
        edges = place_edges(numbered, self.first_sample_number, self.gaps, self.samples)
        return sorted(edges, key=lambda edge: edge.sample)

    def edges(self) -> list[Edge]:
        return self._edges
