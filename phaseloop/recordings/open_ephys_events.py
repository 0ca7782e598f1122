"""To which stream of an Open Ephys recording a source of TTL events belongs."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

from phaseloop.recordings.base import Edge, Recording
from phaseloop.recordings.sample_numbers import place_edges
from phaseloop.recordings.triggers import kept_apart

Numbered = Iterable[tuple[int, int, bool]]


def node_of(name: str) -> str:
    """From a name like "Acquisition_Board-100.Rhythm Data"."""
    return name.partition(".")[0].rpartition("-")[2]


def own_edges(
    recording: Recording,
    name: str,
    sources: Mapping[str, Numbered],
    alike: Sequence[str],
    devices: Collection[str],
) -> tuple[list[Edge], list[str]]:
    """The edges of stream `name`, and notes.

    `sources` and the streams `alike` share its rate and its name after the node. A device's events
    are on its own clock. A plugin's do not say whose they are on. `devices` are nodes' numbers.
    """
    placed, notes = {}, []
    for source, numbered in sources.items():
        if source != name and (source in alike or node_of(source) in devices):
            continue
        given = list(numbered)
        edges = place_edges(given, recording.first_sample_number, recording.gaps, recording.samples)
        pulses, kept = (sum(edge[2] for edge in own) for own in (given, edges))
        if kept < pulses / 2:  # a few before its start or after its end are usual
            notes.append(
                f"{pulses - kept} of the {pulses} TTL pulses of {source} lie outside the "
                "recording, and are left out. They may be on another clock."
            )
        if edges and source != name and len(alike) > 1:
            notes.append(
                f"The file does not say which of {', '.join(alike)} the TTL edges of {source} "
                "belong to. They are shown with each; choose with --stream."
            )
        placed[source] = edges
    edges, clashes = kept_apart(placed)
    return edges, notes + clashes
