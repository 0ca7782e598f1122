"""The kernel's memory, ready to run."""

from __future__ import annotations

from typing import Any

import numpy as np

from burstdetect.kernels.bank import CELLS
from burstdetect.kernels.decision import MARKS, TALLY
from burstdetect.kernels.levels import MAX_FIR_CHANNELS
from oscilltrack.kernels.compiled import aligned_zeros
from oscilltrack.kernels.conditioning import CHUNK_FRAMES, TILE
from oscilltrack.kernels.forecast import HISTORY
from phaseloop.node import layout, parameters
from phaseloop.node.kernels import records
from phaseloop.node.kernels.control import note_ttl
from phaseloop.node.kernels.step import step
from phaseloop.node.setup import Setup

EDGES = tuple((line, state) for line in range(records.LINES) for state in (False, True))
"""The (line, state) of each code in `Memory.edges`."""


class Node:
    """Owns what `step` works on. `shared` has the size of `layout.shared_plan(setup)`."""

    def __init__(self, setup: Setup, shared: Any) -> None:
        self.setup = setup
        words = parameters.build(setup, parameters.Course())
        planned = layout.carve(words, layout.parameter_plan(setup))
        cells = aligned_zeros(planned["criteria"].shape, CELLS)
        self.memory = records.Memory(
            cells=cells,
            cell_words=cells.reshape(-1).view(np.uint32),
            marks=aligned_zeros(cells.shape, MARKS),
            tallies=aligned_zeros(CHUNK_FRAMES, TALLY),
            histories=aligned_zeros(min(setup.channels, MAX_FIR_CHANNELS), HISTORY),
            node=aligned_zeros(1, records.NODE),
            tiles=aligned_zeros(len(planned["wirings"]), TILE),
            edges=np.zeros(records.LINES + 2 * records.REQUESTS, np.int32),
            requests=aligned_zeros(records.REQUESTS, records.REQUEST),
            adopted_words=words,
            staged_words=words.copy(),
            **planned,
            **layout.carve(shared, layout.shared_plan(setup)),
        )
        self.header = self.memory.header.view(np.recarray)[0]
        self.state = self.memory.node.view(np.recarray)[0]
        self.state.channels, self.state.rate_hz = setup.channels, setup.rate_hz
        self.reset()
        # Compiling, and numba's first look at the arguments, must not fall to the audio thread.
        step(np.zeros((setup.channels, 0), np.float32), 0.0, 0.0, self.memory)
        note_ttl(self.memory.node, 0, -1, False)

    @property
    def incoming_high(self) -> int:
        """The lines whose last edge, in any acquisition, was a rise."""
        return int(self.state.were_high | self.state.run.incoming.high)

    def succeed(self, previous: Node) -> None:
        """Take over what must outlive a Reload: the lines' levels, and a disarm not yet obeyed."""
        self.state.lines_high = previous.state.lines_high
        self.state.were_high = previous.incoming_high
        self.state.overruled = previous.state.overruled
        self.header.disarms = previous.header.disarms != previous.header.disarms_obeyed
        published = previous.memory.published_words.copy()
        offered = layout.carve(published, layout.parameter_plan(previous.setup))["parameters"]
        if any(own["control"]["planned_for"][0] for own in (offered, previous.memory.parameters)):
            self.header.disarms = 1  # a test or a protocol was cut short

    def reset(self) -> None:
        """Prepare for a new acquisition. Lines left high are lowered by its first block."""
        self.header.armed = self.header.permit = self.header.samples = 0
        self.state.were_high = self.incoming_high
        self.state.run = np.zeros((), records.RUN)
        self.state.commands_read = self.header.commands_written
        for state in (
            self.memory.tiles,
            self.memory.cells,
            self.memory.marks,
            self.memory.histories,
        ):
            state.view(np.uint8).fill(0)
        self.setup.conditioning.set_up(self.state.run.decimator)
