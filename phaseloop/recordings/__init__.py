"""Reading recordings."""

from phaseloop.recordings.base import ArrayRecording, Edge, Gap, Marker, Pair, Recording
from phaseloop.recordings.finding import find_streams, open_recording

__all__ = [
    "ArrayRecording",
    "Edge",
    "Gap",
    "Marker",
    "Pair",
    "Recording",
    "find_streams",
    "open_recording",
]
