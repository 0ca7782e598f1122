"""Which channels and bipolar pairs are worth trying."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from phaseloop.errors import UserError
from phaseloop.recordings import Pair, Recording

MAX_CHANNELS = 64
CONTRALATERAL = {"right": "C3", "left": "C4"}
# The 10-10 system's rows from front to back. Columns run 7, 5, 3, 1, z, 2, 4, 6, 8.
_ROWS = {"F": 0, "FC": 1, "FT": 1, "C": 2, "T": 2, "CP": 3, "TP": 3, "P": 4}


@dataclass(frozen=True)
class Site:
    """Candidates that are compared with each other."""

    name: str
    pairs: list[Pair]


def _electrode(name: str) -> str:
    return re.sub(r"^EEG\s*|-(REF|LE)$", "", name.upper())


def _place(name: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"([A-Z]+?)([1-8Z])", _electrode(name))
    if not match or match[1] not in _ROWS:
        return None
    return _ROWS[match[1]], "7531Z2468".index(match[2])


def _scalp_site(names: Sequence[str], channel: int) -> Site:
    """An electrode alone, and against its nearest neighbour in each direction."""
    places = {place: number for number, name in enumerate(names, 1) if (place := _place(name))}
    row, column = _place(names[channel - 1]) or (0, 0)
    pairs = [(channel, 0)]
    for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        nearby = (places.get((row + steps * down, column + steps * right)) for steps in (1, 2))
        pairs += [(channel, neighbour) for neighbour in filter(None, nearby)][:1]
    return Site(_electrode(names[channel - 1]), pairs)


def find_sites(recording: Recording, wanted: str) -> list[Site]:
    """Those named in `wanted`; else C3 and C4 of a cap, or all channels of anything else."""
    names = recording.channel_names
    motor = [n for n, name in enumerate(names, 1) if _electrode(name) in CONTRALATERAL.values()]
    channels = recording.find_channels(wanted) if wanted else motor or range(1, len(names) + 1)
    if len(channels) > MAX_CHANNELS:
        raise UserError(
            f"That is {len(channels)} channels. Name up to {MAX_CHANNELS} with --channels."
        )
    if motor and all(_place(names[channel - 1]) for channel in channels):
        return [_scalp_site(names, channel) for channel in channels]
    # Contacts of a lead: each alone, and each against the next.
    pairs = [(channel, 0) for channel in channels] + list(itertools.pairwise(channels))
    return [Site(names[channels[0] - 1] if len(channels) == 1 else "all channels", pairs)]
