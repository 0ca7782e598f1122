"""The GUI's sample numbers, which need not start at 0, can skip, and loop with a File Reader."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from oscilltrack.kernels.compiled import Array
from phaseloop.recordings.base import Edge, Gap

MAX_GAPS = 10_000


class _Stretch(NamedTuple):
    first_number: int
    offset: int
    stop: int


def find_gaps(numbers: Array, step: int = 1, scale: float = 1) -> list[Gap] | None:
    """Of numbers given for every `step` samples. None if there are too many to be real.

    Bisection spares reading a file of a gigabyte an hour. It would miss jumps that cancel exactly.
    `scale` turns seconds into numbers.
    """
    gaps, spans = [], [(0, len(numbers) - 1)] if len(numbers) else []
    while spans:
        first, last = spans.pop()
        missing = round((numbers[last].item() - numbers[first].item()) * scale)
        missing -= (last - first) * step
        if missing and last - first == 1:
            gaps.append(Gap(last * step, missing))
        elif missing:
            spans += [((first + last) // 2, last), (first, (first + last) // 2)]
        if len(gaps) > MAX_GAPS:
            return None
    return gaps


def place_edges(
    numbered: Iterable[tuple[int, int, bool]], first_number: int, gaps: Sequence[Gap], samples: int
) -> list[Edge]:
    """From one source's (sample number, line, state), in the order they came, to edges.

    Numbers start again with each lap of a File Reader, and an edge takes the first lap that does
    not put it before the last edge. Edges outside the recording are left out.
    """
    laps: list[list[_Stretch]] = [[]]
    offset, start = first_number, 0
    for stop, missing in [*gaps, (samples, 0)]:
        laps[-1].append(_Stretch(start + offset, offset, stop))
        laps += [[]] * (missing < 0)
        offset, start = offset + missing, stop
    # The lines of one block come in any order; only a loop goes back further.
    slack, lap, edges = samples // len(laps) // 100, 0, list[Edge]()
    for number, line, state in numbered:
        place = None
        for index in range(lap, len(laps)):
            own = laps[index][max(bisect.bisect(laps[index], (number, math.inf)) - 1, 0)]
            if 0 <= number - own.offset < own.stop:
                lap, place = index, number - own.offset
                if not edges or place >= edges[-1].sample - slack:
                    break
        if place is not None:
            edges.append(Edge(place, line, state))
    return edges
