"""What a table's heading says: a name, a unit, and whether it is a time."""

from __future__ import annotations

import re

_SECONDS = dict.fromkeys(("", "s", "sec", "secs", "seconds"), 1.0)
_SECONDS |= {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "min": 60.0}
_TIME = re.compile(
    r"(?i)t|secs?|seconds|(.*[ _.])?(time(s|[ _]?stamps?)?|onsets?|zeit|temps|tiempo)"
)
_WITH_UNIT = re.compile(
    r"(?i)(.+?)\s*(?:[(\[/]\s*|[_ ])(m?secs?|seconds|min|[mµμun]?s"
    r"|(?:[mµμun]|mi[cl]+[ri]o?)? ?v(?:olts?)?)\s*[)\]]?"
)


def name_and_unit(heading: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(heading)
    return (found[1], found[2].lower().replace("μ", "µ")) if found else (heading, "")


def seconds_in(heading: str) -> float | None:
    """Of one unit of a column of times; None for any other column."""
    name, unit = name_and_unit(heading)
    return _SECONDS.get(unit) if _TIME.fullmatch(name) else None
