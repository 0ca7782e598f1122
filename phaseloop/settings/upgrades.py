"""Defaults that have changed since the first release, and the stored settings that keep the old."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# These were chosen for the envelope without hindsight.
_TUNED_BY_HAND = {"off_ratio", "min_duration_ms", "min_gap_ms", "absolute_level"}
PINNED_BY = {
    "burst.hindsight_ms": {f"burst.{name}" for name in _TUNED_BY_HAND},
    "neurofeedback.response_line": {"neurofeedback.response"},
}
"""Whoever saves one of the keys on the right must save the one on the left too."""


def upgraded(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Nested values, with the old default written out where they rely on it."""
    values, burst, task = dict(stored), stored.get("burst"), stored.get("neurofeedback")
    # The first release had no `off_ratio` of 0.
    if isinstance(burst, dict) and burst.keys() & _TUNED_BY_HAND and burst.get("off_ratio") != 0:
        values["burst"] = {"hindsight_ms": 0.0, **burst}
    if isinstance(task, dict) and task.get("response") == "ttl":
        values["neurofeedback"] = {"response_line": 15, **task}
    return values
