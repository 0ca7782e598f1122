"""The one rule by which a node is armed and disarmed. docs/safety.md states it in words."""

from __future__ import annotations

from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.codes import Bar, Event
from phaseloop.node.kernels.exchange import emit, fence
from phaseloop.node.kernels.records import CommandSlot, ControlLines, Memory, NodeState

_FIRST_REPORT_S = 0.25  # a source tells of a line that is already high as if it had just risen


@kernel
def _bar(node: NodeState, control: ControlLines) -> int:
    """What forbids being armed in this block."""
    incoming = node.run.incoming
    if (incoming.high | incoming.rose | node.were_high) & control.disarm_bit:
        return Bar.DISARM_LINE.value
    if control.arm_bit & ~incoming.high and not control.disarm_bit:
        return Bar.ARM_LINE.value
    if control.planned_for and control.planned_for != node.run.first_epoch:
        return Bar.CUT_SHORT.value
    return Bar.NONE.value


@kernel
def _set(memory: Memory, armed: bool) -> None:
    node, header = memory.node[0], memory.header[0]
    if armed != node.run.stimulator.guard.armed:
        node.run.stimulator.guard.armed = armed
        node.armings += armed
        node.overruled &= not armed
        header.armed, header.permit = armed, node.armings * armed
        emit(memory, Event.ARMED.value, int(armed))


@kernel
def _disarm(memory: Memory) -> None:
    _set(memory, False)
    memory.node[0].run.arming.unconfirmed = 0


@kernel
def begin_arming(memory: Memory, starting: bool) -> None:
    """Apply all that can disarm, and then the arms that no command carries."""
    node, header, parameters = memory.node[0], memory.header[0], memory.parameters[0]
    arming, timing, incoming = node.run.arming, node.run.timing, node.run.incoming
    disarms = header.disarms
    latched, bar = disarms != header.disarms_obeyed, _bar(node, parameters.control)
    if header.arms_confirmed >= arming.unconfirmed:
        arming.unconfirmed = 0
    lapsed = arming.unconfirmed and not timing.arrival_s <= arming.confirm_by_s
    if starting or lapsed or bar:
        header.halted_s = timing.arrival_s
    if latched or bar or lapsed:
        _disarm(memory)
    if latched:
        arming.latched_s = timing.arrival_s
    held = (incoming.high | node.were_high) & parameters.control.arm_bit
    node.overruled = held != 0 and (latched or node.overruled)
    node.overruled &= not incoming.fell & parameters.control.arm_bit
    reported = node.overruled and node.run.block_start < _FIRST_REPORT_S * node.rate_hz
    # Behind a backlog, an edge can come after a disarm though it happened before.
    pressed = (
        incoming.rose & parameters.control.arm_bit
        and timing.arrival_s - timing.age_s >= arming.latched_s
        and not reported
    )
    if (pressed or (starting and parameters.arm_on_start)) and not (latched or bar or lapsed):
        _set(memory, True)
    fence()
    header.disarms_obeyed, header.bar = disarms, bar


@kernel
def obey_arm(memory: Memory, command: CommandSlot) -> None:
    """An arm holds only if nothing has disarmed since it was asked for, and it is not overdue."""
    run, header = memory.node[0].run, memory.header[0]
    current = command.disarms == header.disarms_obeyed and command.asked_s >= header.halted_s
    if current and not header.bar and run.timing.arrival_s <= command.confirm_by_s:
        _set(memory, True)
        if not run.arming.unconfirmed:
            run.arming.unconfirmed = command.serial + 1
            run.arming.confirm_by_s = command.confirm_by_s
