"""The older Open Ephys format: a .continuous file for each channel.

The structure file is written last and a crash leaves none, so it gives only the channels' order.
open-ephys-python-tools reads those. It would load each channel whole, so records are read here.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Edge, Recording, Stream, companion, read_in_pieces, size_words
from phaseloop.recordings.sample_numbers import find_gaps, place_edges
from phaseloop.recordings.triggers import kept_apart
from phaseloop.recordings.units import microvolts_a_count
from phaseloop.system.text import decode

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
_INPUTS = ("AUX", "ADC")
_MARKER = np.array([*range(9), 255], "u1")


@dataclass(frozen=True)
class _Channel:
    path: Path
    name: str
    rate_hz: float
    bit_volts: float

    @property
    def stream(self) -> tuple[str, str]:
        """What the file's name says before the channel, and after it: "_2" in experiment 2."""
        spelt = self.name.replace("_", "-").replace(" ", "")
        named = rf"(?i)(.+?)_(?:{re.escape(self.name)}|{re.escape(spelt)})(_\d+|)"
        # GUI 0.5.5 numbers its files. Some others have been renamed.
        for pattern in (named, r"(\d+)_\d+(_\d+|)", r"(.*?)_?[^_]*?(_\d+|)"):
            if found := re.fullmatch(pattern, self.path.stem):
                return found[1], found[2]
        return "", ""

    @property
    def records(self) -> int:
        return _whole_items(self.path, _RECORD)

    def read(self, start: int, stop: int) -> Array:
        offset = _HEADER_BYTES + start * _RECORD.itemsize
        return np.fromfile(self.path, _RECORD, stop - start, "", offset)

    def places(self) -> Array:
        """The recording and sample number of each sound record, and its place in the file."""
        found = []
        for at in range(0, self.records, 8192):
            own = self.read(at, min(at + 8192, self.records))
            sound = np.flatnonzero(_are_sound(own))
            found.append(np.c_[own["recording"][sound], own["number"][sound], at + sound])
        return np.concatenate(found)


def _are_sound(records: Array) -> Array:
    return (records["marker"] == _MARKER).all(1)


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


def find_streams(folder: Path) -> list[Stream]:
    listing = "".join(decode(own.read_bytes())[0] for own in sorted(folder.glob("*.openephys")))
    listed = list(dict.fromkeys(re.findall(r'filename="(.*?)"', listing.lower())))

    def order(own: _Channel) -> tuple[int, int, str]:
        """The GUI's, or else as it would be: the headstage first."""
        name = own.path.name.lower()
        kind = next((n for n, word in enumerate(_INPUTS, 1) if word in own.name), 0)
        natural = re.sub(r"\d+", lambda number: number[0].zfill(9), name)
        return (0, listed.index(name), "") if name in listed else (1, kind, natural)

    groups: dict[tuple[str, str, float], list[_Channel]] = {}
    files = (own for own in folder.iterdir() if own.suffix.lower() == SUFFIX)
    for channel in sorted(map(_describe, files), key=order):
        groups.setdefault((*channel.stream, channel.rate_hz), []).append(channel)
    return [stream for key in sorted(groups) for stream in _recordings_of(groups[key])]


def _shared_records(channels: list[_Channel]) -> tuple[Array, list[Array]]:
    """The recording and sample number of the records that all have, and their places in each."""
    if not (count := min(own.records for own in channels)):
        raise UserError(f"A channel in {channels[0].path.parent} is empty. Copy the whole folder.")
    ends = {tuple(own.read(at, at + 1)["number"][0] for at in (0, count - 1)) for own in channels}
    if len(ends) == 1:  # this spares reading every file
        places = channels[0].places()
        places = places[places[:, 2] < count]
        return places[:, :2], [places[:, 2]] * len(channels)
    each = [{(take, number): at for take, number, at in own.places().tolist()} for own in channels]
    shared = [key for key in each[0] if all(key in own for own in each)]
    if not shared:
        raise UserError(f"The channels in {channels[0].path.parent} share no time. Part them.")
    return np.array(shared), [np.array([own[key] for key in shared]) for own in each]


def _recordings_of(channels: list[_Channel]) -> list[Stream]:
    first, (keys, places) = channels[0], _shared_records(channels)
    starts = [0, *(np.flatnonzero(np.diff(keys[:, 0])) + 1).tolist(), len(keys)]
    whole = _HEADER_BYTES + len(keys) * _RECORD.itemsize
    torn = any(own.path.stat().st_size != whole for own in channels)

    def stream(start: int, stop: int) -> Stream:
        place, take = (
            f"{first.path.resolve().parent.name}, {''.join(first.stream)}",
            int(keys[start, 0]),
        )
        own = [some[start:stop] for some in places]
        return Stream(
            f"{place}, recording {take + 1}: {size_words(len(channels), first.rate_hz)}",
            lambda _: LegacyRecording(channels, own, keys[start:stop, 1], take, torn),
        )

    return list(map(stream, starts[:-1], starts[1:]))


class LegacyRecording(Recording):
    """Each channel's records at its `places`, which begin at the sample `numbers`."""

    def __init__(
        self, channels: list[_Channel], places: list[Array], numbers: Array, take: int, torn: bool
    ) -> None:
        self._channels, self._places = channels, places
        self.path, self.rate_hz = channels[0].path.parent, channels[0].rate_hz
        self.channel_names = [channel.name for channel in channels]
        self.samples, self.first_sample_number = len(numbers) * _RECORD_SAMPLES, int(numbers[0])
        self.gaps = find_gaps(numbers, _RECORD_SAMPLES) or []
        self._edges, self.flaws = self._read_edges(take)
        if torn:
            self.flaws.append(
                "The recording was not closed, or is damaged. Only what all channels hold is read."
            )

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        def row(index: int, start: int, stop: int) -> Array:
            channel = self._channels[index]
            places = self._places[index][start // _RECORD_SAMPLES : -(-stop // _RECORD_SAMPLES)]
            records = channel.read(places.min(), places.max() + 1)[places - places.min()]
            scales = np.where(_are_sound(records), microvolts_a_count(channel.bit_volts), np.nan)
            values = records["samples"] * scales[:, None].astype(np.float32)
            return values.ravel()[start % _RECORD_SAMPLES :][: stop - start]

        def piece(start: int, stop: int) -> Array:
            return np.array([row(number - 1, start, stop) for number in channels], np.float32)

        return read_in_pieces(piece, start, min(stop, self.samples), len(channels))

    def _read_edges(self, take: int) -> tuple[list[Edge], list[str]]:
        stream, experiment = self._channels[0].stream
        paths = (
            companion(self.path, f"{own}{experiment}.events") for own in (stream, "all_channels")
        )
        if not (path := next(filter(Path.is_file, paths), None)):
            return [], ["There is no .events file for these channels, so there are no TTL edges."]
        count, sources = _whole_items(path, _EVENT), {}
        events = (
            np.fromfile(path, _EVENT, count, "", _HEADER_BYTES) if count else np.empty(0, _EVENT)
        )
        events = events[(events["kind"] == _TTL) & (events["recording"] == take)]
        for node in np.unique(events["source"]):
            own = events[events["source"] == node]
            numbered = ((int(e["number"]), int(e["line"]) + 1, bool(e["state"])) for e in own)
            sources[f"node {node}"] = place_edges(
                numbered, self.first_sample_number, self.gaps, self.samples
            )
        return kept_apart(sources)

    def edges(self) -> list[Edge]:
        return self._edges
