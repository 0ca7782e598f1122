"""Timing the output as it comes back on a digital or analogue input, and a response button."""

from __future__ import annotations

from oscilltrack.kernels.clock import note_loss
from oscilltrack.kernels.compiled import Array
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.codes import Event
from phaseloop.node.kernels.exchange import emit_values
from phaseloop.node.kernels.landings import hear
from phaseloop.node.kernels.records import ECHOES, Memory, Run

_MOST_DOUBT_S = 0.00025


@kernel
def _narrow_offset(run: Run, size: int) -> None:
    """Edges carry the GUI's sample numbers, and blocks do not. Each edge lies in its block, which
    bounds the offset between the GUI's count and ours. It grows when samples are lost."""
    incoming, start = run.incoming, run.block_start
    low, high = incoming.last_number - start - size + 1, incoming.first_number - start
    if not incoming.offset_known or low > incoming.offset_high or high < incoming.offset_low:
        incoming.offset_known, incoming.offset_low, incoming.offset_high = True, low, high
    incoming.offset_low = max(incoming.offset_low, low)
    incoming.offset_high = min(incoming.offset_high, high)


@kernel
def _look_for_loss(run: Run, rate_hz: float) -> None:
    incoming, clock = run.incoming, run.timing.clock
    low, high = incoming.offset_low, incoming.offset_high
    if not clock.absence.blocks:
        incoming.timely_known = incoming.offset_known
        incoming.timely_low, incoming.timely_high = low, high
    elif low > incoming.timely_high and (incoming.timely_known or clock.behind):
        least, most = low - incoming.timely_high, high - incoming.timely_low
        note_loss(clock, least / rate_hz, most / rate_hz)


@kernel
def _report(memory: Memory, kind: int, sample: int, doubt: float) -> None:
    emit_values(memory, kind, 0, sample, (doubt, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    exact = doubt <= _MOST_DOUBT_S * memory.node[0].rate_hz
    if kind == Event.ECHO.value and exact and not memory.parameters[0].stimulation.testing:
        hear(memory, sample)


@kernel
def listen(memory: Memory, data: Array) -> None:
    run, wanted = memory.node[0].run, memory.parameters[0].loopback
    incoming = run.incoming
    if incoming.rose | incoming.fell:
        _narrow_offset(run, data.shape[1])
    _look_for_loss(run, memory.node[0].rate_hz)
    low, high = incoming.offset_low, incoming.offset_high
    # Most sources count from 0 at the start of acquisition, as we do.
    offset, doubt = (0, 0.0) if low <= 0 <= high else ((low + high) // 2, abs(high - low) / 2)
    for index in range(min(incoming.echoes, ECHOES)):
        echoed = wanted.line_bit >> incoming.echo_lines[index] & 1
        kind = Event.ECHO.value if echoed else Event.BUTTON.value
        _report(memory, kind, incoming.echo_numbers[index] - offset, doubt)
    found = 0
    for index in range(data.shape[1] if wanted.row >= 0 else 0):
        value = data[wanted.row, index]
        if value > wanted.threshold and not incoming.echo_high and found < ECHOES:
            _report(memory, Event.ECHO.value, run.block_start + index, 0.0)
            found += 1
        incoming.echo_high = value > wanted.threshold * (0.5 if incoming.echo_high else 1.0)
