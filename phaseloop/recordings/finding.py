"""From whatever path a user gives to the stream that they mean."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from phaseloop.errors import UserError
from phaseloop.recordings import eeg, open_ephys_binary, open_ephys_legacy, spreadsheet, xdf
from phaseloop.recordings.base import Recording, Stream
from phaseloop.recordings.npy import NpyRecording

_SIGNAL_FILES = (*eeg.SUFFIXES, ".xdf", ".npy")
_LEVELS_BELOW_STRUCTURE = 4  # events/SOURCE/TTL/FILE


class SeveralStreamsError(UserError):
    """The user must choose."""


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """recording2 comes before recording10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(9), str(path)))


def _file_streams(path: Path) -> list[Stream]:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".vmrk") and path.with_suffix(".vhdr").is_file():
        path, suffix = path.with_suffix(".vhdr"), ".vhdr"
    if suffix == ".xdf":
        return xdf.find_streams(path)
    if suffix in eeg.SUFFIXES:
        return [Stream(path.name, lambda _: eeg.EegRecording(path))]
    if suffix in spreadsheet.SUFFIXES:
        return [Stream(path.name, partial(spreadsheet.SpreadsheetRecording, path))]
    return [Stream(path.name, partial(NpyRecording, path))] if suffix == ".npy" else []


def open_ephys_streams(folder: Path) -> list[Stream]:
    structures = _in_order(folder.rglob(open_ephys_binary.STRUCTURE))
    older = _in_order({own.parent for own in folder.rglob(f"*{open_ephys_legacy.SUFFIX}")})
    return [
        *(stream for own in structures for stream in open_ephys_binary.find_streams(own)),
        *(stream for own in older for stream in open_ephys_legacy.find_streams(own)),
    ]


def _enclosing_streams(path: Path) -> list[Stream]:
    """Those of the binary recording that `path` lies in; inside a stream's folder, that stream."""
    for folder in path.resolve().parents[:_LEVELS_BELOW_STRUCTURE]:
        inside = path.resolve().relative_to(folder).parts
        if (folder / open_ephys_binary.STRUCTURE).is_file() and inside[0] in (
            *("continuous", "events", "spikes"),
            *(open_ephys_binary.STRUCTURE, "sync_messages.txt"),
        ):
            streams = open_ephys_binary.find_streams(folder / open_ephys_binary.STRUCTURE)
            named = [own for own in streams if any(f", {part}: " in own.label for part in inside)]
            return named or streams
    return []


def find_streams(path: Path) -> list[Stream]:
    """Every stream of every recording that `path` is, holds or lies in."""
    if not path.exists():
        raise UserError(f"There is no {path}. Check the name.")
    if streams := _enclosing_streams(path):
        return streams
    if path.is_file():
        belongs = path.suffix in (open_ephys_legacy.SUFFIX, ".events", ".openephys", ".xml")
        return open_ephys_streams(path.parent) if belongs else _file_streams(path)
    files = _in_order(own for own in path.iterdir() if own.suffix.lower() in _SIGNAL_FILES)
    return open_ephys_streams(path) or [stream for own in files for stream in _file_streams(own)]


def open_recording(
    path: Path | str, rate_hz: float | None = None, stream: int | None = None
) -> Recording:
    """Open a .npy, CSV, EDF, BDF, BrainVision or XDF file, or any part of an Open Ephys recording.

    `rate_hz` is for files that do not state theirs. `stream` chooses among several, from 1.
    """
    path = Path(path)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise UserError(f"--rate {rate_hz:g} is no sample rate. Give samples a second, like 1000.")
    streams = find_streams(path)
    if not streams:
        lost = path.is_dir() and next(path.rglob("continuous.dat"), None)
        raise UserError(
            f"{path} has lost its structure.oebin. Copy one from a recording of the same chain."
            if lost
            else f"{path} is not a recording that phaseloop reads. Give the folder of an Open "
            "Ephys recording, or a .npy, .csv, .edf, .bdf, .vhdr or .xdf file."
        )
    if stream is None and len(streams) == 1:
        stream = 1
    if stream is None or not 1 <= stream <= len(streams):
        listing = "".join(f"\n  --stream {n}   {own.label}" for n, own in enumerate(streams, 1))
        raise SeveralStreamsError(f"{path} holds these streams. Choose one:{listing}")
    recording = streams[stream - 1].open(rate_hz)
    if rate_hz is not None and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-4):
        raise UserError(f"{path.name} was recorded at {recording.rate_hz:g} Hz. Leave --rate out.")
    return recording
