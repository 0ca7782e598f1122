"""The Open Ephys binary format of GUI 0.5 to 1.0.

open-ephys-python-tools reads the structure. Samples and edges are read here, because the library
keeps all that it has read in memory, and gives up on the files that a crash leaves.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime, timezone
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Edge, Recording, Stream, microvolts_in, read_in_pieces
from phaseloop.recordings.sample_numbers import find_gaps, place_edges

STRUCTURE = "structure.oebin"
_NO_NUMBERS = np.empty(0, np.int64)


def _column(path: Path) -> Array:
    """A one-column .npy, as long as the file is: after a crash its header is out of date."""
    try:
        with path.open("rb") as file:
            np.lib.format.read_magic(file)
            dtype = np.lib.format.read_array_header_1_0(file)[2]
            count = (path.stat().st_size - file.tell()) // dtype.itemsize
            if count and dtype.kind in "iu":
                return np.memmap(path, dtype, "r", file.tell(), (count,))
    except (FileNotFoundError, ValueError, SyntaxError):
        pass
    return _NO_NUMBERS


def find_streams(structure: Path) -> list[Stream]:
    from open_ephys.analysis.formats.BinaryRecording import BinaryRecording as Reader

    def stream(index: int, about: dict[str, Any]) -> Stream:
        place = "/".join(structure.resolve().parent.parts[-3:])
        size = f"{about['num_channels']} channels at {about['sample_rate']:g} Hz"
        label = f"{place}, {about['folder_name'].strip('/')}: {size}"
        return Stream(label, lambda _: BinaryRecording(structure.parent, info, index))

    try:
        info = Reader(str(structure.parent)).info
        return [stream(index, about) for index, about in enumerate(info["continuous"])]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise UserError(
            f"{structure} is damaged. Copy it again, or from another recording of the same chain."
        ) from None


class BinaryRecording(Recording):
    """Stream `index` of the recording in `folder`, whose structure is `info`."""

    def __init__(self, folder: Path, info: dict[str, Any], index: int) -> None:
        self.path, self.index, self._info = folder, index, info
        self._about = about = info["continuous"][index]
        self._before_06 = "stream_name" not in about
        self._file = folder / "continuous" / about["folder_name"] / "continuous.dat"
        self.rate_hz = float(about["sample_rate"])
        self.channel_names = [channel["channel_name"] for channel in about["channels"]]
        self._scales = np.array(
            [c["bit_volts"] * microvolts_in(c.get("units")) for c in about["channels"]], np.float32
        )
        size = self._file.stat().st_size if self._file.is_file() else 0
        self.samples, torn = divmod(size, 2 * max(len(self._scales), 1))
        if not self.samples:
            raise UserError(f"{self._file} is missing or empty. Copy the whole recording folder.")
        self._read_clock(bool(torn))

    @property
    def _numbers_name(self) -> str:
        return "timestamps.npy" if self._before_06 else "sample_numbers.npy"

    def _read_clock(self, torn: bool) -> None:
        messages = self.path / "sync_messages.txt"
        text = messages.read_text(errors="replace") if messages.is_file() else ""
        if found := re.search(r"1970 UTC\): (\d{12,13})\b", text):
            self.started = datetime.fromtimestamp(int(found[1]) / 1000, timezone.utc)
        numbers = _column(self._file.with_name(self._numbers_name))
        gaps = find_gaps(numbers[: self.samples])
        if numbers.size and gaps is not None:
            self.first_sample_number, self.gaps = int(numbers[0]), gaps
            if torn or numbers.size != self.samples:
                self.flaws = [
                    "The recording was not closed: the GUI crashed, or the disk was full."
                ]
            return
        source, name = self._about["source_processor_id"], self._about.get("stream_name", "")
        own = rf"\({source}\) - {re.escape(name)} @.*: (\d+)|Id: {source} .*start time: (\d+)"
        found = re.search(own, text)
        self.first_sample_number = int(found[1] or found[2]) if found else 0
        doubt = "" if found else ", and TTL edges may be shifted"
        self.flaws = [f"{self._numbers_name} is missing or damaged. Gaps would not show{doubt}."]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        rows, width = np.asarray(channels) - 1, len(self._scales)

        def piece(start: int, stop: int) -> Array:
            counts = np.fromfile(self._file, "<i2", (stop - start) * width, "", 2 * start * width)
            return counts.reshape(-1, width).T[rows] * self._scales[rows, None]

        return read_in_pieces(piece, start, min(stop, self.samples), width)

    def _is_own(self, events: dict[str, Any]) -> bool:
        # GUI 0.5 does not say to which stream events belong, only their rate.
        same_name = events.get("stream_name") == self._about.get("stream_name")
        return same_name and events.get("sample_rate") == self._about["sample_rate"]

    @cached_property
    def _edges(self) -> list[Edge]:
        edges = []
        for events in filter(self._is_own, self._info.get("events", [])):
            folder = self.path / "events" / events["folder_name"]
            states = _column(folder / ("channel_states.npy" if self._before_06 else "states.npy"))
            pairs = zip(
                _column(folder / self._numbers_name).tolist(), states.tolist(), strict=False
            )
            numbered = ((number, abs(state), state > 0) for number, state in pairs)
            edges += place_edges(numbered, self.first_sample_number, self.gaps, self.samples)
        return sorted(edges, key=lambda edge: edge.sample)

    def edges(self) -> list[Edge]:
        return self._edges
