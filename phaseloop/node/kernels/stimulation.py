"""The stimulation stage: trigger, gate, guard and line."""

from __future__ import annotations

import math

from oscilltrack.kernels.compiled import Array, Record
from oscilltrack.kernels.conditioning import hold
from oscilltrack.kernels.forecast import MAX_LOOK_AHEAD_S, look_up
from oscilltrack.kernels.guard import admit
from oscilltrack.kernels.trigger import on_target, passes, phase_deg, wrap_deg
from oscilltrack.kernels.uncertainty import expected_error_deg
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.codes import Event, Gate, Reason, Trigger
from phaseloop.node.kernels.exchange import emit_values
from phaseloop.node.kernels.records import ONSETS, Memory
from phaseloop.node.kernels.tracking import estimate_ahead


@kernel
def read_phase_channel(stimulator: Record, phases_deg: Array) -> bool:
    """Note the newest phase from another node; false unless the channel holds a running phase."""
    before = phases_deg[-2] if phases_deg.size > 1 else stimulator.channel_phase_deg
    stimulator.channel_phase_deg = phases_deg[-1]
    plausible = True
    for index in range(phases_deg.size):
        plausible &= -180.5 <= phases_deg[index] <= 360.5
    return plausible and phases_deg[-1] != before


@kernel
def _gate(run: Record, wanted: Record, ahead_s: float, amplitude: float, error_deg: float) -> int:
    if not ahead_s <= MAX_LOOK_AHEAD_S:
        return Reason.TOO_FAR_AHEAD.value
    threshold = look_up(wanted.gate_amplitude, ahead_s)
    if wanted.gate == Gate.AMPLITUDE.value and not amplitude > threshold:
        return Reason.WEAK.value
    if wanted.gate == Gate.TTL.value and not run.incoming.high >> wanted.gate_line & 1:
        return Reason.GATE_LOW.value
    if wanted.gate == Gate.BURST.value and not run.bursts.active:
        return Reason.NO_BURST.value
    if not error_deg <= wanted.max_error_deg:
        return Reason.UNCERTAIN.value
    return Reason.READY.value


@kernel
def _hold_over_artefact(node: Record, wanted: Record, landing_s: float) -> None:
    if wanted.hold_after_s > 0:
        start = math.ceil((landing_s - wanted.hold_before_s) * node.rate_hz)
        stop = math.floor((landing_s + wanted.hold_after_s) * node.rate_hz) + 1
        hold(node.run.decimator, start, max(stop, start + 1))


@kernel
def _burst_due(node: Record, wanted: Record, nearest_s: float, landing_s: float) -> bool:
    """Whether a pulse that a burst asks for is due by `nearest_s`."""
    bursts, stimulator = node.run.bursts, node.run.stimulator
    bursts.onsets_read = max(bursts.onsets_read, bursts.onsets_written - ONSETS)
    begun = False
    while bursts.onsets_read < bursts.onsets_written:
        if bursts.onsets[bursts.onsets_read % ONSETS] / node.rate_hz + wanted.delay_s > nearest_s:
            break
        bursts.onsets_read += 1
        begun = True
    if wanted.trigger == Trigger.BURST_ONSET.value:
        return begun
    if (
        not (bursts.active or bursts.brief)
        or bursts.onset / node.rate_hz + wanted.delay_s > nearest_s
    ):
        return False
    if stimulator.train_due_s > nearest_s:
        return False
    # A running train keeps its beat; after a pause it starts afresh.
    running = nearest_s - stimulator.train_due_s < wanted.train_period_s and not begun
    stimulator.train_due_s = (
        stimulator.train_due_s if running else landing_s
    ) + wanted.train_period_s
    return True


@kernel
def stimulate(memory: Memory) -> None:
    """Decide whether a pulse leaves at the end of this block."""
    node, parameters = memory.node[0], memory.parameters[0]
    run, wanted, tracking = node.run, parameters.stimulation, parameters.tracking
    stimulator, timing = run.stimulator, run.timing

    # A line is never raised and lowered in one block: output plugins would see no pulse.
    busy = stimulator.high_line != 0
    if run.reason != Reason.READY.value or timing.now_s - stimulator.raised_s >= wanted.ttl_s:
        stimulator.high_line = 0

    newest = run.decimator.samples - 1
    delay_s = timing.age_s + wanted.latency_s
    landing_s = newest / node.rate_hz + delay_s
    ahead_s = landing_s + wanted.half_pulse_s - run.tracker.frame_sample / node.rate_hz
    if wanted.trigger == Trigger.PHASE.value:
        ahead_s -= wanted.delay_s  # a delay after a zero crossing
    estimate = estimate_ahead(run.tracker, tracking, ahead_s)
    degrees = phase_deg(estimate)
    if wanted.trigger == Trigger.PHASE_CHANNEL.value:
        advance_deg = 360 * tracking.center_hz * (delay_s + wanted.half_pulse_s)
        degrees = (stimulator.channel_phase_deg + advance_deg) % 360
    if wanted.trigger == Trigger.TTL.value:
        due = run.incoming.rose >> wanted.trigger_line & 1 != 0
    elif wanted.trigger == Trigger.BURST_ONSET.value or wanted.trigger == Trigger.BURST_TRAIN.value:
        due = _burst_due(node, wanted, landing_s + timing.block_s / 2, landing_s)
    else:
        block_deg = 360 * run.tracker.frequency_hz * timing.block_s
        inside = on_target(wrap_deg(degrees - wanted.target_deg), wanted.tolerance_deg, block_deg)
        due = passes(stimulator.trigger, inside, landing_s, 1 / tracking.center_hz)
    if not due:
        return

    amplitude = abs(estimate)
    error_deg = expected_error_deg(amplitude * look_up(tracking.certainty, ahead_s))
    reason = run.reason or _gate(run, wanted, ahead_s, amplitude, error_deg)
    if not reason:
        reason = Reason.LINE_BUSY.value
        if not busy:
            reason = admit(stimulator.guard, wanted.limits, timing.now_s)
    values = (landing_s, degrees, amplitude, error_deg, wanted.target_deg, float(run.block_start))
    if reason:
        emit_values(memory, Event.REFUSAL.value, reason, newest, values)
        return
    line = wanted.trigger_line if memory.header[0].relayed else wanted.line
    stimulator.high_line, stimulator.raised_s = 1 << line, timing.now_s
    _hold_over_artefact(node, wanted, landing_s)
    emit_values(memory, Event.PULSE.value, line, newest, values)
