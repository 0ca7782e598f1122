"""Conditions on the brain's state, as they are typed in `state.conditions`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator

from oscilltrack import Band

MAX_CONDITIONS = 4
EXAMPLES = (
    "6-10 Hz over 1-4 Hz above 2 for 3 s",
    "channel 33 above 5 for 1 s",
    "rms of channel 34 below 20 for 10 s",
)
_LONGEST_HOLD_S, _LOWEST_HZ = 3600, 0.1
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_BAND = rf"({_NUMBER}) ?- ?({_NUMBER})(?: ?hz)?"
_CHANNEL = r"([1-9][0-9]{0,3})"
_RATIO = re.compile(rf"{_BAND} ?(?:over|/) ?{_BAND}(?: on (?:channel )?{_CHANNEL})?")
_LEVEL = re.compile(rf"(rms (?:of )?)?channel {_CHANNEL}")
_WHOLE = re.compile(
    rf"(.+?) ?(?:is )?(above|below|>|<) ?(-?{_NUMBER}(?:e-?[0-9]{{1,2}})?)(?: for ({_NUMBER}) ?s)?"
)


@dataclass(frozen=True)
class Condition:
    """A `channel` of 0 is the followed signal. A ratio is of the powers in its two `bands`."""

    measure: Literal["ratio", "mean", "rms"]
    channel: int
    bands: tuple[Band, ...]
    above: bool
    threshold: float
    hold_s: float

    @property
    def subject(self) -> str:
        if self.measure != "ratio":
            return f"{'RMS of ' * (self.measure == 'rms')}channel {self.channel}"
        bands = " over ".join("{:g}-{:g} Hz".format(*own.edges_hz) for own in self.bands)
        return f"{bands} on channel {self.channel}" if self.channel else bands

    @property
    def demand(self) -> str:
        held = f" for {self.hold_s:g} s" if self.hold_s else ""
        return f"{'above' if self.above else 'below'} {self.threshold:g}{held}"

    def __str__(self) -> str:
        return f"{self.subject} {self.demand}"


def _condition(text: str) -> Condition:
    plain = " ".join(re.sub("[–−]", "-", text.lower()).split())
    if doubtful := re.search(r"(?<![0-9.])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])", plain):
        raise ValueError(f"{doubtful[0]} may be read in two ways. Write it without a comma")
    whole = _WHOLE.fullmatch(re.sub(r"(?<=[0-9]),(?=[0-9])", ".", plain))
    ratio, level = (whole and own.fullmatch(whole[1]) for own in (_RATIO, _LEVEL))
    if not (whole and (found := ratio or level)):
        examples = ", or ".join(f'"{own}"' for own in EXAMPLES)
        raise ValueError(
            f'"{text.strip()}" cannot be read. Write it like {examples}, with ; between two'
        )
    rule = whole[2] in ("above", ">"), float(whole[3]), float(whole[4] or 0)
    if rule[2] > _LONGEST_HOLD_S:
        raise ValueError(f"a condition may have to hold for {_LONGEST_HOLD_S} s at most")
    if rule[1] <= 0 and (ratio or found[1]):
        raise ValueError("a ratio or an RMS is always above 0. Give a threshold above that")
    if level:
        return Condition("rms" if level[1] else "mean", int(level[2]), (), *rule)
    edges = [(float(found[index]), float(found[index + 1])) for index in (1, 3)]
    if not all(_LOWEST_HZ <= low <= high - _LOWEST_HZ for low, high in edges):
        raise ValueError(f"each band must run from {_LOWEST_HZ:g} Hz or more to something higher")
    return Condition("ratio", int(found[5] or 0), tuple(Band.between(*own) for own in edges), *rule)


def conditions_in(text: str) -> list[Condition]:
    """They are parted by semicolons, lines or "and"."""
    parts = [own for own in re.split(r"(?i)[;\n]|\band\b", text) if own.strip()]
    if len(parts) > MAX_CONDITIONS:
        raise ValueError(f"give {MAX_CONDITIONS} conditions at most")
    return list(dict.fromkeys(map(_condition, parts)))


def _checked(value: object) -> str:
    text = "; ".join(map(str, value)) if isinstance(value, list) else str(value)
    return text if conditions_in(text) else ""


Conditions = Annotated[str, BeforeValidator(_checked)]
