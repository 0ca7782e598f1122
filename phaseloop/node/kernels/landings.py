"""Where each pulse really landed, and the hold over its spike. Times are in input samples.

The spike is the best witness, since a stimulator may lag its TTL, and the loopback the next. While
 pulses come with a witness, one
without any did not land. Otherwise each is taken to land when it was expected. If nothing is
subtracted either, the input is held over the whole of the jitter.
"""

from __future__ import annotations

import math

from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.conditioning import Wiring, hold
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.codes import Delivery, Event, Witness
from phaseloop.node.kernels.exchange import emit_values, fence
from phaseloop.node.kernels.records import LANDINGS, Landing, Landings, Memory

_STEEP = 15.0  # times the usual step from one sample to the next
_SMEARED_SAMPLES = 2
_STEPS_A_BLOCK, _STEP_GAIN = 16, 1 / 256
_SHARE_GAIN, _RELIABLE_SHARE = 0.15, 0.7


@kernel
def input_at(wiring: Wiring, data: Array, column: int) -> float:
    """The followed channel, untouched. Of a montage, `input.channel` alone."""
    reference = wiring.reference[0]
    return data[wiring.channel[0], column] - (data[reference, column] if reference >= 0 else 0.0)


@kernel
def _add(state: Landings, sample: int, number: int) -> Landing:
    landing = state.ring[state.written % LANDINGS]
    state.written += 1
    state.closed = max(state.closed, state.written - LANDINGS)
    landing.number, landing.expected, landing.sample = number, sample, sample
    landing.witness, landing.counts = Witness.NONE.value, False
    landing.spiked = landing.dropped = False
    return landing


@kernel
def expect(memory: Memory, landing_s: float) -> None:
    """Note the pulse that has just been counted."""
    node, wanted = memory.node[0], memory.parameters[0].artefact
    state, sample = node.run.landings, math.ceil(landing_s * node.rate_hz - 1e-6)
    landing = _add(state, sample, node.run.stimulator.pulses)
    landing.counts = state.witnessed_share < _RELIABLE_SHARE
    if landing.counts and wanted.hold and not wanted.subtract:
        hold(node.run.decimator, sample - wanted.jitter, sample + wanted.jitter + wanted.hold)


@kernel
def hear(memory: Memory, sample: int) -> None:
    """A pulse came back on the loopback. Whoever sent it, it leaves a response."""
    run, wanted = memory.node[0].run, memory.parameters[0].artefact
    state, nearest, distance = run.landings, -1, max(wanted.early, wanted.late)
    for index in range(state.closed, state.written):
        own = state.ring[index % LANDINGS]
        if own.witness != Witness.LOOPBACK.value and abs(own.sample - sample) <= distance:
            nearest, distance = index, abs(own.sample - sample)
    landing = state.ring[nearest % LANDINGS] if nearest >= 0 else _add(state, sample, 0)
    landing.witness, landing.counts = Witness.LOOPBACK.value, True
    if not landing.spiked:
        landing.sample = sample
    if wanted.hold:
        hold(run.decimator, sample, sample + wanted.placed_hold)


@kernel
def _heed_pulser(memory: Memory) -> None:
    state, written = memory.node[0].run.landings, memory.header[0].deliveries_written
    fence()
    for position in range(max(state.deliveries_read, written - LANDINGS), written):
        delivery = memory.deliveries[position % memory.deliveries.size]
        for index in range(state.closed, state.written):
            own = state.ring[index % LANDINGS]
            ours = delivery.acquisition == memory.node[0].run.first_epoch
            if ours and own.number == delivery.number and own.witness == Witness.NONE.value:
                own.dropped = delivery.outcome != Delivery.DELIVERED.value
                own.counts &= not own.dropped
    state.deliveries_read = written


@kernel
def _step_at(state: Landings, wiring: Wiring, data: Array, column: int) -> float:
    before = input_at(wiring, data, column - 1) if column else state.last_input
    return abs(input_at(wiring, data, column) - before)


@kernel
def _onset(supposed: int, spike: int, factor: int) -> int:
    """At a low rate the anti-alias filter smears a spike, so its steep step comes late."""
    if factor > 1:
        return spike
    return supposed if 0 <= spike - supposed <= _SMEARED_SAMPLES else spike - 1


@kernel
def _find_spikes(memory: Memory, data: Array) -> None:
    run, wanted, wiring = memory.node[0].run, memory.parameters[0].artefact, memory.tiles[0].wiring
    state, start = run.landings, run.block_start
    steep = max(_STEEP * state.usual_step, wanted.least_spike)
    for index in range(state.closed, state.written):
        own = state.ring[index % LANDINGS]
        if own.spiked or own.dropped:
            continue
        first = max(own.expected - wanted.early, state.spike_end, start)
        for sample in range(first, min(own.expected + wanted.late, start + data.shape[1])):
            if steep < _step_at(state, wiring, data, sample - start) < math.inf:
                own.spiked, state.spike_end = True, sample + wanted.placed_hold
                if own.witness == Witness.NONE.value:
                    own.witness, own.counts = Witness.SPIKE.value, True
                own.sample = _onset(own.sample, sample, run.decimator.factor)
                if wanted.hold:
                    hold(run.decimator, sample, state.spike_end)
                break


@kernel
def _follow_steps(state: Landings, wiring: Wiring, data: Array) -> None:
    for column in range(min(data.shape[1], _STEPS_A_BLOCK)):
        step = _step_at(state, wiring, data, column)
        if math.isfinite(step):
            limited = min(step, 4 * state.usual_step) if state.usual_step > 1e-20 else step
            state.usual_step += _STEP_GAIN * (limited - state.usual_step)
    state.last_input = input_at(wiring, data, data.shape[1] - 1)


@kernel
def place_pulses(memory: Memory, data: Array) -> None:
    """Before the block is decimated. Reports each pulse that can no longer move."""
    run, wanted = memory.node[0].run, memory.parameters[0].artefact
    state = run.landings
    _heed_pulser(memory)
    _find_spikes(memory, data)
    _follow_steps(state, memory.tiles[0].wiring, data)
    while state.closed < state.written:
        own = state.ring[state.closed % LANDINGS]
        if own.expected + wanted.late > run.block_start + data.shape[1]:
            break
        state.closed += 1
        if not own.dropped:
            witnessed = own.witness != Witness.NONE.value
            state.witnessed_share += _SHARE_GAIN * (witnessed - state.witnessed_share)
        if own.counts:
            values = (float(own.number), float(own.expected), 0.0, 0.0, 0.0, 0.0, 0.0)
            emit_values(memory, Event.LANDED.value, own.witness, own.sample, values)
