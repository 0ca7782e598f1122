"""Reading recordings."""

from phaseloop.recordings.base import Edge, Gap, Marker, Pair, Recording
from phaseloop.recordings.finding import find_streams, open_recording

__all__ = ["Edge", "Gap", "Marker", "Pair", "Recording", "find_streams", "open_recording"]
