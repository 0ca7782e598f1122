"""Intan, SpikeGLX, Neuralynx and other acquisition systems, through neo's raw readers."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.recordings.base import (
    Edge,
    Gap,
    Marker,
    Recording,
    Stream,
    explaining,
    read_in_pieces,
    size_words,
)
from phaseloop.recordings.neo_files import open_reader
from phaseloop.recordings.triggers import bit_edges, in_time, kept_apart
from phaseloop.recordings.units import microvolts_in

if TYPE_CHECKING:
    from neo.rawio.baserawio import BaseRawIO

FILE_READERS = {
    **dict.fromkeys((".rhd", ".rhs"), "Intan"),
    **dict.fromkeys((f".ns{number}" for number in range(1, 7)), "Blackrock"),
    ".abf": "Axon",
    ".nex": "NeuroExplorer",
    ".plx": "Plexon",
    ".rec": "SpikeGadgets",
    ".smr": "Spike2",
    ".trc": "Micromed",
}
FOLDER_READERS = {".meta": "SpikeGLX", ".ncs": "Neuralynx", ".tsq": "Tdt", ".mpx": "AlphaOmega"}
_DIGITAL = re.compile(r"(?i)digital (in|out)put|-SYNC$")
_FIRST_OUTPUT_LINE = 17


def find_streams(path: Path, system: str) -> list[Stream]:
    """`path` is the file or the folder that this system's reader takes, or one SpikeGLX file."""
    (reader, notes), streams = open_reader(path, system), []
    for index, name in enumerate(map(str, reader.header["signal_streams"]["name"])):
        segments, flaws = list(range(reader.segment_count(0))), notes
        if system == "SpikeGLX":
            segments, cuts = _spikeglx_files(reader, path, name)
            flaws = notes + cuts
        if segments and not _DIGITAL.search(name):
            size = size_words(
                reader.signal_channels_count(index), reader.get_signal_sampling_rate(index)
            )
            opener = partial(NeoRecording, path, reader, index, segments, flaws)
            streams.append(Stream(f"{path.name}, {name}: {size}", opener, name))
    return streams


def _spikeglx_files(reader: BaseRawIO, path: Path, stream: str) -> tuple[list[int], list[str]]:
    """The segments of a stream that `path` is or holds, and notes. neo takes the whole folder."""
    segments, notes = [], []
    for (segment, name), about in sorted(reader.signals_info_dict.items()):
        data = Path(about["bin_file"])
        if name == stream and (path.is_dir() or data.samefile(path.with_suffix(".bin"))):
            segments.append(int(segment))
            size, whole = data.stat().st_size, int(about["meta"].get("fileSizeBytes", 0))
            if size < whole:
                pace = 2 * about["num_chan"] * about["sampling_rate"]
                held = f"it holds {size / pace:g} s of its {whole / pace:g} s"
                notes.append(f"{data.name} is cut short: {held}.")
            elif not whole:
                notes.append(f"{data.name} was not closed, so its length is taken from its size.")
    return segments, notes


class NeoRecording(Recording):
    """Segments of a stream, end to end."""

    def __init__(
        self,
        path: Path,
        reader: BaseRawIO,
        stream: int,
        segments: list[int],
        notes: list[str],
        _rate_hz: float | None = None,
    ) -> None:
        self.path, self._reader, self._stream, self._segments = path, reader, stream, segments
        self.rate_hz, channels = (
            float(reader.get_signal_sampling_rate(stream)),
            self._channels(stream),
        )
        self.channel_names = list(map(str, channels["name"]))
        scales = np.array(list(map(microvolts_in, channels["units"])))
        self._gains, self._offsets = channels["gain"] * scales, channels["offset"] * scales
        sizes = [reader.get_signal_size(0, own, stream) for own in segments]
        self._firsts = np.cumsum([0, *sizes])
        self._starts_s = np.array([reader.get_signal_t_start(0, own, stream) for own in segments])
        missing = np.diff(self._starts_s) * self.rate_hz - sizes[:-1]
        self.gaps = [
            Gap(int(at), round(own))
            for at, own in zip(self._firsts[1:], missing, strict=False)
            if round(own)
        ]
        self.samples = int(self._firsts[-1])
        self._port_edges, clashes = kept_apart(self._ports())
        self.flaws = notes + clashes
        if reader.block_count() > 1:
            self.flaws.append(f"Only the first of {reader.block_count()} blocks is read.")

    def _channels(self, stream: int) -> Array:
        header = self._reader.header
        channels = header["signal_channels"]
        return channels[channels["stream_id"] == header["signal_streams"]["id"][stream]]

    def _counts(self, stream: int, rows: Array, start: int, stop: int) -> Array:
        def piece(start: int, stop: int) -> Array:
            parts = []
            for segment, first, end in zip(
                self._segments, self._firsts, self._firsts[1:], strict=False
            ):
                if first < stop and start < end:
                    span = int(max(start, first) - first), int(min(stop, end) - first)
                    parts.append(
                        self._reader.get_analogsignal_chunk(0, segment, *span, stream, rows)
                    )
            return np.concatenate(parts).T

        with explaining(self.path):
            return read_in_pieces(piece, start, min(stop, self.samples), len(self.channel_names))

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        rows = np.asarray(channels) - 1
        counts = self._counts(self._stream, rows, start, stop)
        return (counts * self._gains[rows, None] + self._offsets[rows, None]).astype(np.float32)

    def _digital_rows(self) -> Iterator[tuple[int, int, int]]:
        """The stream, row and first line of each digital channel on this stream's clock."""
        names = list(map(str, self._reader.header["signal_streams"]["name"]))
        for stream, name in enumerate(names):
            paced = self._reader.get_signal_sampling_rate(stream) == self.rate_hz
            for row, channel in enumerate(map(str, self._channels(stream)["id"])):
                if name == f"{names[self._stream]}-SYNC" or (
                    stream == self._stream and channel.endswith("#XD0")
                ):
                    yield stream, row, 1
                elif paced and (intan := re.search(r"(?:DIGITAL-|D)(IN|OUT)-(\d+)", channel)):
                    # Intan's own numbers start at 0 or at 1, by the system.
                    bit = self._reader.native_channel_order[channel]
                    yield stream, row, int(bit) + (1 if intan[1] == "IN" else _FIRST_OUTPUT_LINE)

    @cached_property
    def _events(self) -> list[tuple[float, str, str]]:
        """The time, channel and label of each. SpikeGLX's repeat its digital channel."""
        reader, found = self._reader, []
        glx = self._is_from("SpikeGLX")
        for channel, name in enumerate(() if glx else reader.header["event_channels"]["name"]):
            for segment, start_s, first in zip(
                self._segments, self._starts_s, self._firsts, strict=False
            ):
                with explaining(self.path):
                    stamps, _, labels = reader.get_event_timestamps(0, segment, channel)
                    times_s = reader.rescale_event_timestamp(stamps, "float64", channel)
                times_s = times_s - start_s + first / self.rate_hz
                found += [
                    (float(t), str(name), str(own)) for t, own in zip(times_s, labels, strict=False)
                ]
        return sorted(found)

    def _ports(self) -> dict[str, list[Edge]]:
        """Neuralynx notes a port's whole word at each change, and names the port in the label."""
        ports, words = dict[str, list[Edge]](), dict[str, int]()
        for time_s, name, label in self._events if self._is_from("Neuralynx") else ():
            if (found := re.search(r"ttl=(-?\d+)", name)) and "TTL" in label:
                port, word = label.partition(" value")[0], int(found[1]) & 0xFFFF
                changed, words[port] = words.get(port, 0) ^ word, word
                if 0 <= (sample := round(time_s * self.rate_hz)) < self.samples:
                    bits = (bit for bit in range(changed.bit_length()) if changed >> bit & 1)
                    edges = (Edge(sample, bit + 1, bool(word >> bit & 1)) for bit in bits)
                    ports.setdefault(port, []).extend(edges)
        return dict(sorted(ports.items()))

    def _is_from(self, system: str) -> bool:
        return type(self._reader).__name__.startswith(system)

    @cached_property
    def _edges(self) -> list[Edge]:
        edges = []
        for stream, row, line in self._digital_rows():
            read = partial(self._counts, stream, np.array([row]))
            edges += bit_edges(lambda a, b, read=read: read(a, b)[0], self.samples, line)  # type: ignore[misc]
        return in_time(edges + self._port_edges)

    def edges(self) -> list[Edge]:
        return self._edges

    def markers(self) -> list[Marker]:
        own = [Marker(time_s, label or name) for time_s, name, label in self._events]
        return sorted(own + super().markers())
