"""When each gate was open, by the journal."""

from __future__ import annotations

from collections.abc import Iterable

from phaseloop.journal import Entry

Spans = dict[str, list[tuple[float, float]]]


def open_spans(entries: Iterable[Entry], end: float) -> Spans:
    """By name, in samples. A gate that never opened has none, and an open one lasts until `end`."""
    spans: Spans = {}
    since: dict[str, float] = {}
    for entry in entries:
        own = spans.setdefault(name := str(entry.get("name")), [])
        if entry.get("open"):
            since.setdefault(name, entry["sample"])
        elif name in since:
            own.append((since.pop(name), entry["sample"]))
    for name, start in since.items():
        spans[name].append((start, max(start, end)))
    return spans
