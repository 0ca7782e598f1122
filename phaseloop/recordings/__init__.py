"""Reading recordings."""

from __future__ import annotations

import math
from pathlib import Path

from phaseloop.errors import UserError
from phaseloop.recordings import eeg
from phaseloop.recordings.base import Edge, Marker, Recording
from phaseloop.recordings.npy import NpyRecording
from phaseloop.recordings.open_ephys_binary import BinaryRecording, find_streams

__all__ = ["Edge", "Marker", "Recording", "open_recording"]


def open_recording(
    path: Path | str, rate_hz: float | None = None, stream: int | None = None
) -> Recording:
    """Open a .npy, EDF, BDF or BrainVision file, or any folder of an Open Ephys binary recording.

    `rate_hz` is for files that do not state theirs. `stream` chooses among several, from 1.
    """
    path = Path(path)
    if not path.exists():
        raise UserError(f"There is no {path}. Check the name.")
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise UserError(f"--rate {rate_hz:g} is no sample rate. Give samples a second, like 1000.")
    if path.suffix.lower() == ".npy":
        return NpyRecording(path, rate_hz)
    eeg_file = path.suffix.lower() in eeg.SUFFIXES
    recording = eeg.EegRecording(path) if eeg_file else _open_stream(path, stream)
    if rate_hz is not None and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-4):
        raise UserError(f"{path.name} was recorded at {recording.rate_hz:g} Hz. Leave --rate out.")
    return recording


def _open_stream(path: Path, number: int | None) -> Recording:
    streams = find_streams(path)
    if not streams:
        raise UserError(
            f"{path} is not a recording that phaseloop reads. Give a .npy, .edf, .bdf or .vhdr "
            "file, or the folder of an Open Ephys recording in binary format."
        )
    if number is None and len(streams) == 1:
        number = 1
    if number is None or not 1 <= number <= len(streams):
        listing = "".join(f"\n  --stream {n}   {s.label}" for n, s in enumerate(streams, 1))
        raise UserError(f"{path} holds these streams. Choose one:{listing}")
    return BinaryRecording(streams[number - 1])
