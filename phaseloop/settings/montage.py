"""What the [input] settings come to: the channels that are summed, and their weights."""

from __future__ import annotations

from phaseloop.settings.lists import numbers_in, weights_in
from phaseloop.settings.schema import Input

Weights = dict[int, float]
"""By channel, from 1."""


def montage_weights(wanted: Input) -> Weights:
    """Empty without a montage. A learnt one follows `channel` alone until it is fitted."""
    if wanted.montage in ("none", "weights"):
        return weights_in(wanted.weights) if wanted.montage == "weights" else {}
    listed = set(numbers_in(wanted.montage_channels))
    others = listed - {wanted.channel} if wanted.montage == "laplacian" else listed
    share = 0.0 if wanted.montage == "learnt" else 1 / max(len(others), 1)
    return {
        number: (number == wanted.channel) - share * (number in others)
        for number in sorted(listed | {wanted.channel})
    }
