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
from phaseloop.recordings.base import (
    Edge,
    Gap,
    Recording,
    Stream,
    companion,
    read_in_pieces,
    size_words,
)
from phaseloop.recordings.open_ephys_events import Numbered, own_edges
from phaseloop.recordings.sample_numbers import find_gaps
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
    def node(self) -> str:
        return f"node {self.stream[0].partition('_')[0]}"

    @property
    def clock(self) -> tuple[float, int]:
        return self.rate_hz, int(self.read(0, 1)["number"][0])

    @property
    def records(self) -> int:
        return _whole_items(self.path, _RECORD)

    def read(self, start: int, stop: int) -> Array:
        offset = _HEADER_BYTES + start * _RECORD.itemsize
        return np.fromfile(self.path, _RECORD, stop - start, "", offset)

    def gaps(self, count: int) -> list[Gap] | None:
        """In the first `count` records, without reading them all."""
        records = np.memmap(self.path, _RECORD, "r", _HEADER_BYTES, (count,))
        return find_gaps(records["number"], _RECORD_SAMPLES)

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


def _describe(path: Path) -> _Channel | None:
    """None without a header or samples."""
    from open_ephys.analysis.formats.helpers.oe_fast_loader import readHeader

    try:
        header = {key.strip(): value.strip("' ") for key, value in readHeader(path).items()}
        channel = _Channel(
            path, header["channel"], float(header["sampleRate"]), float(header["bitVolts"])
        )
    except (ValueError, KeyError, IndexError):
        return None
    return channel if channel.records else None


def _whole_items(path: Path, dtype: np.dtype[np.void]) -> int:
    return max(path.stat().st_size - _HEADER_BYTES, 0) // dtype.itemsize


def find_streams(folder: Path) -> list[Stream]:
    listing = "".join(decode(own.read_bytes())[0] for own in sorted(folder.glob("*.openephys")))
    spelt = {own.lower(): own for own in re.findall(r'(?i)filename="(.*?)"', listing)}
    listed = list(spelt)

    def order(own: _Channel) -> tuple[int, int, str]:
        """The GUI's, or else as it would be: the headstage first."""
        name = own.path.name.lower()
        kind = next((n for n, word in enumerate(_INPUTS, 1) if word in own.name), 0)
        natural = re.sub(r"\d+", lambda number: number[0].zfill(9), name)
        return (0, listed.index(name), "") if name in listed else (1, kind, natural)

    files = [own for own in folder.iterdir() if own.name[0] != "."]
    described = (_describe(own) for own in files if own.suffix.lower() == SUFFIX)
    channels = sorted(filter(None, described), key=order)
    if not channels:
        raise UserError(f"The {SUFFIX} files in {folder} hold no samples. Copy them again.")
    names = spelt | {own.name.lower(): own.name for own in files}
    sound = {own.path.name.lower() for own in channels}
    lost = [name for key, name in names.items() if key.endswith(SUFFIX) and key not in sound]
    groups: dict[tuple[str, str, float], list[_Channel]] = {}
    for channel in channels:
        groups.setdefault((*channel.stream, channel.rate_hz), []).append(channel)
    firsts = [own[0] for own in groups.values()]
    return [one for key in sorted(groups) for one in _recordings_of(groups[key], firsts, lost)]


def _shared_records(channels: list[_Channel]) -> tuple[Array, list[Array]]:
    """The recording and sample number of the records that all have, and their places in each."""
    count = min(own.records for own in channels)
    clock, gaps = channels[0].clock, channels[0].gaps(count)
    if gaps is not None and all((own.clock, own.gaps(count)) == (clock, gaps) for own in channels):
        places = channels[0].places()  # this spares reading every file
        places = places[places[:, 2] < count]
        return places[:, :2], [places[:, 2]] * len(channels)

    def keyed(places: Array) -> dict[tuple[int, int, int], int]:
        laps = np.cumsum(np.diff(places[:, 1], prepend=0) < 0)  # a File Reader repeats its numbers
        return {(take, number, lap): at for take, number, at, lap in np.c_[places, laps].tolist()}

    each = [keyed(own.places()) for own in channels]
    shared = [key for key in each[0] if all(key in own for own in each)]
    if not shared:
        raise UserError(f"The channels in {channels[0].path.parent} share no time. Part them.")
    return np.array(shared)[:, :2], [np.array([own[key] for key in shared]) for own in each]


def _recordings_of(
    channels: list[_Channel], firsts: list[_Channel], lost: list[str]
) -> list[Stream]:
    """`firsts` are a channel of each stream in the folder, and `lost` the files that gave none."""
    first, (keys, places) = channels[0], _shared_records(channels)
    starts = [0, *(np.flatnonzero(np.diff(keys[:, 0])) + 1).tolist(), len(keys)]
    whole, notes = _HEADER_BYTES + len(keys) * _RECORD.itemsize, []
    if any(own.path.stat().st_size != whole for own in channels):
        notes.append(
            "The recording was not closed, or is damaged. Only what all channels hold is read."
        )
    if lost := [own for own in lost if own.lower().startswith(first.stream[0].lower())]:
        notes.append(
            f"{', '.join(lost[:4])}{' and more' * (len(lost) > 4)}: missing or empty, and left "
            "out. Later channels move up, so choose them by name."
        )
    peers = [own for own in firsts if own.stream[1] == first.stream[1]]

    def stream(start: int, stop: int) -> Stream:
        place, take = (
            f"{first.path.resolve().parent.name}, {''.join(first.stream)}",
            int(keys[start, 0]),
        )
        own = [some[start:stop] for some in places]
        return Stream(
            f"{place}, recording {take + 1}: {size_words(len(channels), first.rate_hz)}",
            lambda _: LegacyRecording(channels, own, keys[start:stop, 1], take, peers, notes),
        )

    return list(map(stream, starts[:-1], starts[1:]))


class LegacyRecording(Recording):
    """Each channel's records at its `places`, which begin at the sample `numbers`.

    `peers` are a channel of each stream of the experiment.
    """

    def __init__(
        self,
        channels: list[_Channel],
        places: list[Array],
        numbers: Array,
        take: int,
        peers: list[_Channel],
        notes: list[str],
    ) -> None:
        self._channels, self._places = channels, places
        self.path, self.rate_hz = channels[0].path.parent, channels[0].rate_hz
        self.channel_names = [channel.name for channel in channels]
        self.samples, self.first_sample_number = len(numbers) * _RECORD_SAMPLES, int(numbers[0])
        self.gaps = find_gaps(numbers, _RECORD_SAMPLES) or []
        self._edges, doubts = self._read_edges(take, peers)
        self.flaws = doubts + notes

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

    def _read_edges(self, take: int, peers: list[_Channel]) -> tuple[list[Edge], list[str]]:
        first = self._channels[0]
        stream, experiment = first.stream
        paths = (
            companion(self.path, f"{own}{experiment}.events") for own in (stream, "all_channels")
        )
        if not (path := next(filter(Path.is_file, paths), None)):
            return [], ["There is no .events file for these channels, so there are no TTL edges."]
        count, sources = _whole_items(path, _EVENT), dict[str, Numbered]()
        events = (
            np.fromfile(path, _EVENT, count, "", _HEADER_BYTES) if count else np.empty(0, _EVENT)
        )
        events = events[(events["kind"] == _TTL) & (events["recording"] == take)]
        for node in np.unique(events["source"]):
            own = events[events["source"] == node]
            sources[f"node {node}"] = [
                (int(e["number"]), int(e["line"]) + 1, bool(e["state"])) for e in own
            ]
        shared = path.name.lower().startswith("all_channels")
        others, notes = [own for own in peers if shared and own.node != first.node], []
        if first.node not in sources:  # a filter's copy of a stream has the filter's number
            twins = [own for own in others if own.clock == first.clock]
            others = [own for own in others if own not in twins]
            notes = [
                f"The TTL edges of {own.node} are shown, since its samples are numbered alike."
                for own in twins
                if own.node in sources
            ]
        alike = list(dict.fromkeys(own.node for own in (first, *others)))
        edges, doubts = own_edges(self, first.node, sources, alike, ())
        return edges, notes + doubts

    def edges(self) -> list[Edge]:
        return self._edges
