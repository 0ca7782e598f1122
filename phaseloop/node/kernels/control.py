"""What reaches the kernel between blocks: parameters, commands and incoming TTL edges."""

from __future__ import annotations

from oscilltrack.kernels.conditioning import rewire
from oscilltrack.kernels.montage import take_montage
from oscilltrack.kernels.records import Records
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.arming import begin_arming, obey_arm
from phaseloop.node.kernels.codes import Command, Event, Trigger
from phaseloop.node.kernels.exchange import adopt_parameters, emit, fence
from phaseloop.node.kernels.records import ECHOES, LINES, Memory, NodeState


@kernel
def note_ttl(nodes: Records[NodeState], sample_number: int, line: int, state: bool) -> None:
    """Remember an incoming edge for the block that follows."""
    if not 0 <= line < LINES:
        return
    incoming = nodes[0].run.incoming
    nodes[0].were_high &= ~(1 << line)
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
def obey(memory: Memory, starting: bool) -> None:
    """Arm or disarm, and run the queued commands."""
    node, header = memory.node[0], memory.header[0]
    # Read first: a disarm is latched before its command is queued.
    written = header.commands_written
    fence()
    begin_arming(memory, starting)
    for index in range(max(node.commands_read, written - memory.commands.size), written):
        command = memory.commands[index % memory.commands.size]
        if command.kind == Command.RECALIBRATE.value:
            header.epoch += 1
        elif command.kind == Command.MARK.value:
            node.run.marks = command.lines
            node.run.new_marks |= command.lines
        elif command.kind == Command.ARM.value:
            obey_arm(memory, command)
        emit(memory, Event.OBEYED.value, command.serial)
    node.commands_read = written


@kernel
def _take_parameters(memory: Memory, starting: bool) -> None:
    parameters = memory.parameters[0]
    wiring_serial, design_serial = parameters.wiring_serial, parameters.design_serial
    if not (adopt_parameters(memory) or starting):
        return
    memory.node[0].timed_bits = parameters.loopback.line_bit | parameters.control.button_bit
    run = memory.node[0].run
    if memory.tiles[0].wiring.mix != memory.wirings[0].mix and not starting:
        run.settled_from = run.block_start + parameters.settling
    take_montage(run.electrodes, parameters.montage)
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
    """Take new parameters, and the edges that do not arm or disarm."""
    run, parameters, header = memory.node[0].run, memory.parameters[0], memory.header[0]
    incoming, control = run.incoming, parameters.control
    if starting:
        header.epoch += 1
        run.first_epoch = header.epoch
        emit(memory, Event.START.value, header.epoch)
    _take_parameters(memory, starting)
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
