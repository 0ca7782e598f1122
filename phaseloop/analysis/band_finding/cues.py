"""Which of a recording's markers cue a movement."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from burstdetect.reactivity import MIN_TRIALS
from phaseloop.analysis.band_finding.search import Cue
from phaseloop.errors import UserError
from phaseloop.recordings import Recording

# BCI2000's fist runs, as on PhysioNet: T0 is rest.
_BCI2000_HANDS = {"T1": "left", "T2": "right"}


def find_cues(recordings: Sequence[Recording], named: dict[str, str]) -> list[Cue]:
    """`named` maps labels to "left", "right" or "". Without any, the labels must tell."""
    markers = [recording.markers() for recording in recordings]
    counts = Counter(marker.label for own in markers for marker in own)
    listing = ", ".join(f'"{label}" ({count})' for label, count in counts.most_common(20)) or "none"
    named = {f"TTL {label}" if f"TTL {label}" in counts else label: named[label] for label in named}
    for label in named.keys() - counts.keys():
        raise UserError(f'There is no cue "{label}". The markers are: {listing}.')
    if not named:
        repeated = sorted(label for label in counts if counts[label] >= MIN_TRIALS)
        bci2000 = set(counts) <= {"T0", *_BCI2000_HANDS}
        for label in repeated:
            word = re.search(r"(?<![a-z])(left|right)(?![a-z])", label.lower())
            if hand := _BCI2000_HANDS.get(label) if bci2000 else word and word[1]:
                named[label] = hand
        if repeated and not named:
            raise UserError(
                f"Say which marker cues the movement, with --cue, --left or --right: {listing}. "
                "Or use --rest."
            )
    return [
        Cue(label, hand, [[mark.time_s for mark in own if mark.label == label] for own in markers])
        for label, hand in named.items()
    ]
