"""What reaches the kernel between blocks: parameters, commands and incoming TTL edges."""

from __future__ import annotations

from oscilltrack.kernels.compiled import Array, Record
from oscilltrack.kernels.conditioning import rewire
from phaseloop.node.kernels import entry_kernel, kernel
from phaseloop.node.kernels.codes import Command, Event, Trigger
from phaseloop.node.kernels.exchange import adopt_parameters, emit, fence
from phaseloop.node.kernels.records import ECHOES, LINES, Memory


@entry_kernel
def note_ttl(nodes: Array, sample_number: int, line: int, state: bool) -> None:
    """Remember an incoming edge for the block that follows."""
    if not 0 <= line < LINES:
        return
    incoming = nodes[0].run.incoming
    if not incoming.rose | incoming.fell:
        incoming.first_number = incoming.last_number = sample_number
    incoming.first_number = min(incoming.first_number, sample_number)
    incoming.last_number = max(incoming.last_number, sample_number)
    if state:
        incoming.high |= 1 << line
        incoming.rose |= 1 << line
        if nodes[0].timed_bits >> line & 1 and incoming.echoes < ECHOES:
            incoming.echo_numbers[incoming.echoes] = sample_number
            incoming.echo_lines[incoming.echoes] = line
            incoming.echoes += 1
    else:
        incoming.high &= ~(1 << line)
        incoming.fell |= 1 << line


@kernel
def _armed_by_lines(incoming: Record, control: Record, armed: bool) -> bool:
    """Disarming wins. Without a disarm line, the arm line must stay high."""
    if control.disarm_bit:
        vetoed = (incoming.high | incoming.rose) & control.disarm_bit
    else:
        vetoed = incoming.fell & ~incoming.high & control.arm_bit
    return (armed or incoming.rose & control.arm_bit != 0) and not vetoed


@kernel
def _obey_commands(memory: Memory, armed: bool) -> bool:
    node, header = memory.node[0], memory.header[0]
    # Read first: the helper counts a disarm after it has queued the command.
    node.run.disarms_seen = header.disarms
    fence()
    written = header.commands_written
    fence()
    for index in range(max(node.commands_read, written - memory.commands.size), written):
        command = memory.commands[index % memory.commands.size]
        if command.kind == Command.RECALIBRATE.value:
            header.epoch += 1
        elif command.kind == Command.MARK.value:
            node.run.marks = command.lines
            node.run.new_marks |= command.lines
        else:
            armed = command.kind == Command.ARM.value
        emit(memory, Event.OBEYED.value, command.serial)
    node.commands_read = written
    return armed


@kernel
def _take_parameters(memory: Memory, starting: bool) -> None:
    parameters = memory.parameters[0]
    wiring_serial, design_serial = parameters.wiring_serial, parameters.design_serial
    if not (adopt_parameters(memory) or starting):
        return
    memory.node[0].timed_bits = parameters.loopback.line_bit | parameters.control.button_bit
    for index in range(memory.tiles.size):
        rewire(memory.tiles[index], memory.wirings[index])
    if parameters.design_serial != design_serial:
        # A filter's state means nothing to other coefficients, and could ring as a burst.
        for index in range(memory.cell_words.size):
            memory.cell_words[index] = 0
    if parameters.wiring_serial != wiring_serial and not starting:
        memory.header[0].epoch += 1


@kernel
def take_control(memory: Memory, starting: bool) -> None:
    """Apply whatever has come in since the last block."""
    run, parameters, header = memory.node[0].run, memory.parameters[0], memory.header[0]
    incoming, control, guard = run.incoming, parameters.control, run.stimulator.guard
    if starting:
        header.epoch += 1
        run.first_epoch = header.epoch
        emit(memory, Event.START.value, header.epoch)
    _take_parameters(memory, starting)
    asked = _obey_commands(memory, parameters.arm_on_start if starting else guard.armed)
    if _armed_by_lines(incoming, control, asked) != guard.armed:
        guard.armed = not guard.armed
        emit(memory, Event.ARMED.value, int(guard.armed))
    if incoming.rose & control.recalibrate_bit:
        header.epoch += 1
    for line in range(LINES if incoming.rose & control.preset_bits else 0):
        if (incoming.rose & control.preset_bits) >> line & 1:
            emit(memory, Event.PRESET.value, line)

    wanted = parameters.stimulation
    heard = wanted.trigger != Trigger.NONE.value and not wanted.timed
    if heard and incoming.rose >> wanted.line & 1 and not run.stimulator.warned:
        run.stimulator.warned = True
        emit(memory, Event.FOREIGN_EDGE.value, wanted.line)
