"""What the pulses add to each frame, by the response that the helper has learnt."""

from __future__ import annotations

import numpy as np

from oscilltrack.kernels.response import add_splines
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.exchange import fence
from phaseloop.node.kernels.records import LANDINGS, Memory, Run


@kernel
def take_response(memory: Memory) -> None:
    """Once a block. A response holds only for the acquisition and the channels it came from."""
    run, parameters = memory.node[0].run, memory.parameters[0]
    state = run.subtraction
    state.slot = memory.header[0].responses_written % memory.responses.size
    fence()
    about = memory.responses[state.slot]
    fits = about.acquisition == run.first_epoch and about.wiring_serial == parameters.wiring_serial
    state.splines = about.splines if fits and parameters.artefact.subtract else 0
    state.spacing = about.spacing


@kernel
def weigh_splines(run: Run, frame: int, sample: int) -> None:
    """Sum the splines of all pulses that still echo in the frame that ends at `sample`."""
    state, landings = run.subtraction, run.landings
    heights = state.heights[frame][: state.splines]
    for spline in range(heights.size):
        heights[spline] = 0
    for index in range(landings.written - 1, max(landings.written - LANDINGS, 0) - 1, -1):
        own = landings.ring[index % LANDINGS]
        if own.counts and own.sample <= sample:
            lag = (sample - own.sample) / run.decimator.factor
            if not add_splines(heights, lag, state.spacing) and index < landings.closed:
                break


@kernel
def predict_response(memory: Memory, tile_index: int, frame: int) -> None:
    """Fill a tile's `response` for one frame."""
    state, tile = memory.node[0].run.subtraction, memory.tiles[tile_index]
    weights, used = memory.response_weights[state.slot, tile_index], tile.wiring.used
    for lane in range(used):
        tile.response[lane] = 0
    for spline in range(state.splines):
        height, row = np.float32(state.heights[frame, spline]), weights[spline]
        if height:
            for lane in range(used):
                tile.response[lane] += height * row[lane]
