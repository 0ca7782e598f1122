"""The GUI's sample numbers, which need not start at 0, can skip, and loop with a File Reader."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Sequence

from oscilltrack.kernels.compiled import Array
from phaseloop.recordings.base import Edge, Gap

MAX_GAPS = 10_000
_LONGEST_BLOCK = 4096


def find_gaps(numbers: Array, step: int = 1) -> list[Gap] | None:
    """Of numbers given for every `step` samples. None if there are too many to be real.

    Bisection spares reading a file of a gigabyte an hour. It would miss jumps that cancel exactly.
    """
    gaps, spans = [], [(0, len(numbers) - 1)] if len(numbers) else []
    while spans:
        first, last = spans.pop()
        missing = int(numbers[last]) - int(numbers[first]) - (last - first) * step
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

    Where numbers repeat, each edge takes the first place that is not before the last edge's.
    Edges outside the recording are left out.
    """
    starts = [0, *(gap.sample for gap in gaps), samples]
    offsets = [first_number]
    for gap in gaps:
        offsets.append(offsets[-1] + gap.missing)
    edges: list[Edge] = []
    for number, line, state in numbered:
        last = edges[-1].sample if edges else 0
        stretches = range(bisect.bisect_right(starts, last) - 1, len(offsets))
        earlier = None
        for index in stretches:
            sample = number - offsets[index]
            slack = (starts[index + 1] - starts[index]) // 100
            # The numbers of a File Reader's edges can start again a block before its samples' do.
            early = _LONGEST_BLOCK if index and gaps[index - 1].missing < 0 else 0
            if max(starts[index] - early, min(last, starts[index])) <= sample < starts[index + 1]:
                # The lines of one block come in any order; only a loop goes back further.
                if sample >= last - slack:
                    edges.append(Edge(sample, line, state))
                    break
                earlier = sample
        else:
            if earlier is not None:
                edges.append(Edge(earlier, line, state))
    return edges
