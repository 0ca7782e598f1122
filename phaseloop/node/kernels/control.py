"""What reaches the kernel between blocks: parameters, commands and incoming TTL edges."""

from __future__ import annotations

from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.conditioning import rewire
from phaseloop.node.kernels import entry_kernel, kernel
from phaseloop.node.kernels.codes import Command, Event, Trigger
from phaseloop.node.kernels.exchange import adopt_parameters, emit, fence
from phaseloop.node.kernels.records import LINES, Memory


@entry_kernel
def note_ttl(nodes: Array, sample_number: int, line: int, state: bool) -> None:
    """Remember an incoming edge for the block that follows."""
    if not 0 <= line < LINES:
        return
    incoming = nodes[0].run.incoming
    if state:
        incoming.high |= 1 << line
        incoming.rose |= 1 << line
    else:
        incoming.high &= ~(1 << line)
        incoming.fell |= 1 << line


@kernel
def _set_armed(memory: Memory, armed: bool) -> None:
    guard = memory.node[0].run.stimulator.guard
    if guard.armed != armed:
        guard.armed = armed
        emit(memory, Event.ARMED.value, int(armed))


@kernel
def _obey_commands(memory: Memory) -> None:
    node, header = memory.node[0], memory.header[0]
    written = header.commands_written
    fence()
    for index in range(max(node.commands_read, written - memory.commands.size), written):
        command = memory.commands[index % memory.commands.size]
        if command.kind == Command.RECALIBRATE.value:
            header.epoch += 1
        else:
            _set_armed(memory, command.kind == Command.ARM.value)
        emit(memory, Event.OBEYED.value, command.serial)
    node.commands_read = written


@kernel
def take_control(memory: Memory) -> None:
    """Apply whatever has come in since the last block."""
    run, parameters, header = memory.node[0].run, memory.parameters[0], memory.header[0]
    starting = run.timing.blocks == 0
    if starting:
        header.epoch += 1
        emit(memory, Event.START.value, header.epoch)
    wiring_serial, design_serial = parameters.wiring_serial, parameters.design_serial
    if adopt_parameters(memory) or starting:
        for index in range(memory.tiles.size):
            rewire(memory.tiles[index], memory.wirings[index])
    if parameters.design_serial != design_serial:
        # A filter's state means nothing to other coefficients, and could ring as a burst.
        for index in range(memory.cell_words.size):
            memory.cell_words[index] = 0
    if starting:
        _set_armed(memory, parameters.arm_on_start)
    elif parameters.wiring_serial != wiring_serial:
        header.epoch += 1
    _obey_commands(memory)

    wanted = parameters.stimulation
    foreign = wanted.trigger != Trigger.NONE.value and run.incoming.rose >> wanted.line & 1
    if foreign and not run.stimulator.warned:
        run.stimulator.warned = True
        emit(memory, Event.FOREIGN_EDGE.value, wanted.line)
