"""The TTL edges that a block sends."""

from __future__ import annotations

from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.records import LINES, Memory


@kernel
def set_lines(memory: Memory, high: int) -> int:
    """List the edges that lead to the lines in `high`, and return their number.

    No line goes on and off in one block, which output plugins would miss. Markers drive no
    output, so there each pulse gets its own rising edge.
    """
    node, count = memory.node[0], 0
    stimulator = node.run.stimulator
    for line in range(LINES):
        if (high ^ node.lines_high) >> line & 1:
            memory.edges[count] = 2 * line + (high >> line & 1)
            count += 1
    for marker in range(stimulator.markers):
        if marker:
            memory.edges[count] = 2 * stimulator.marker_line
            count += 1
        memory.edges[count] = 2 * stimulator.marker_line + 1
        count += 1
        high |= 1 << stimulator.marker_line
    node.lines_high, stimulator.markers = high, 0
    return count
