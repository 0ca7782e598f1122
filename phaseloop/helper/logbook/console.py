"""What the helper writes in its log."""

from __future__ import annotations

import contextlib
import sys

from phaseloop.journal import Entry


def in_words(entry: Entry) -> str:
    """The entries that a person should see; empty for the rest."""
    if entry["type"] == "calibration":
        return f"Calibrated. Expect pulses to land {entry['expected_error_deg']:.0f}° off."
    return entry.get("message", "")


def announce(entry: Entry) -> None:
    if words := in_words(entry):
        with contextlib.suppress(OSError, ValueError):
            print(f"phaseloop: {words}", file=sys.stderr, flush=True)
