"""The Open Ephys binary format, through open-ephys-python-tools."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import Edge, Recording

STRUCTURE = "structure.oebin"
_TO_MICROVOLTS = {"V": 1e6, "mV": 1e3}


@dataclass(frozen=True)
class Stream:
    """One stream of one recording."""

    folder: Path
    index: int
    label: str


def find_streams(path: Path) -> list[Stream]:
    """Those at or below `path`, or else of the recording that `path` lies in."""
    structures = sorted(path.rglob(STRUCTURE)) if path.is_dir() else []
    above = [folder / STRUCTURE for folder in path.resolve().parents[:3]]
    streams = []
    for structure in structures or list(filter(Path.is_file, above))[:1]:
        place = "/".join(structure.resolve().parent.parts[-3:])
        try:
            for index, about in enumerate(json.loads(structure.read_bytes())["continuous"]):
                name = about["folder_name"].strip("/")
                size = f"{about['num_channels']} channels at {about['sample_rate']:g} Hz"
                streams.append(Stream(structure.parent, index, f"{place}, {name}: {size}"))
        except (ValueError, KeyError, TypeError):
            raise UserError(f"{structure} is damaged. Copy the recording again.") from None
    return streams


class BinaryRecording(Recording):
    def __init__(self, stream: Stream) -> None:
        from open_ephys.analysis.formats.BinaryRecording import BinaryRecording as Reader

        try:
            self._reader = Reader(str(stream.folder))
            about = self._reader.info["continuous"][stream.index]
            self._stream = Reader.Continuous(about, str(stream.folder), self._reader._version)
        except (OSError, ValueError, KeyError) as error:
            raise UserError(
                f"The samples of {stream.label} are missing, empty or cut short ({error}). "
                "Copy the whole recording folder."
            ) from None
        self.path, self.stream = stream.folder, stream
        self.rate_hz, self.samples = float(about["sample_rate"]), len(self._stream.samples)
        self.channel_names = [channel["channel_name"] for channel in about["channels"]]
        self._scales = np.array(
            [c["bit_volts"] * _TO_MICROVOLTS.get(c.get("units"), 1) for c in about["channels"]],
            np.float32,
        )

    @property
    def first_sample_number(self) -> int:
        """The GUI's number for the first sample."""
        numbers = getattr(self._stream, "sample_numbers", [])
        return int(numbers[0]) if len(numbers) else 0

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Array:
        rows = np.asarray(channels) - 1
        return np.ascontiguousarray((self._stream.samples[start:stop, rows] * self._scales[rows]).T)

    def edges(self) -> list[Edge]:
        try:
            events = self._reader.events
        except (OSError, ValueError, EOFError):  # the GUI was killed before it wrote them
            return []
        if events is None:
            return []
        name = self._stream.metadata["stream_name"].replace(".", "")
        own = events[events.stream_name == name].sort_values("sample_number", kind="stable")
        samples = own.sample_number - self.first_sample_number
        return [
            Edge(int(sample), int(line), bool(state))
            for sample, line, state in zip(samples, own.line, own.state, strict=True)
        ]
