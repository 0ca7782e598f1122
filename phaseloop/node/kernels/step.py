"""One block, from samples to TTL edges."""

from __future__ import annotations

import math

import numpy as np

from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.conditioning import chunk_stop, decimate, screen
from oscilltrack.kernels.guard import standing_verdict
from phaseloop.node.kernels import entry_kernel, kernel
from phaseloop.node.kernels.bursts import decide, end_burst, measure_tiles, open_frame
from phaseloop.node.kernels.codes import Event, Reason, Trigger
from phaseloop.node.kernels.control import take_control
from phaseloop.node.kernels.exchange import emit, fence
from phaseloop.node.kernels.records import LINES, Memory
from phaseloop.node.kernels.stimulation import read_phase_channel, stimulate
from phaseloop.node.kernels.timing import is_stale, note_arrival
from phaseloop.node.kernels.tracking import track, write_channels

HELPER_TIMEOUT_S = 0.75


@kernel
def _analyse(memory: Memory, data: Array) -> None:
    """Run every frame of the block through the stages, and pass it on to the helper."""
    node, parameters, header = memory.node[0], memory.parameters[0], memory.header[0]
    run, tracking = node.run, parameters.tracking
    decimator, followed = run.decimator, memory.tiles[0]
    written, start = header.frames_written, np.int64(0)
    calibrated = parameters.calibrated_epoch == header.epoch
    while start < data.shape[1]:
        stop = chunk_stop(decimator, start, data.shape[1])
        sample = decimator.samples - decimator.samples % decimator.factor - 1
        count = decimate(decimator, memory.tiles, data, start, stop)
        for frame in range(count):
            sample += decimator.factor
            screen(parameters.screen, followed, frame, decimator.frame_held[frame] != 0)
            write_channels(run, tracking, data, sample, node.rate_hz)
            track(run.tracker, tracking, followed, sample)
            open_frame(run.bursts, parameters.bursts, followed, memory.tallies[frame], calibrated)
            out = memory.frames[(written + frame) % memory.frames.size]
            out.sample, out.epoch, out.fault = sample, header.epoch, followed.fault[0]
            out.raw, out.clean = followed.frames[frame, 0], followed.clean[0]
            out.estimate, out.veto = run.tracker.present, run.bursts.veto_level
        measure_tiles(memory, count, written, calibrated)
        decide(memory, count, written)
        written += count
        write_channels(run, tracking, data, decimator.samples, node.rate_hz)
        start = stop
    fence()
    header.frames_written = written


@kernel
def _node_fault(memory: Memory) -> int:
    """What keeps every line low."""
    run, parameters, header = memory.node[0].run, memory.parameters[0], memory.header[0]
    unread = header.events_written - header.events_read
    silent_s = run.timing.arrival_s - header.heartbeat_s
    if header.closed or not silent_s <= HELPER_TIMEOUT_S or unread > memory.events.size // 2:
        return Reason.HELPER_DEAD.value
    if parameters.objection:
        return parameters.objection
    return Reason.STALE.value if is_stale(run.timing, parameters) else Reason.READY.value


@kernel
def _phase_fault(memory: Memory, data: Array) -> int:
    """What keeps the phase from being trusted."""
    run, parameters, header = memory.node[0].run, memory.parameters[0], memory.header[0]
    followed, wanted = memory.tiles[0], parameters.stimulation
    if followed.fault[0]:
        return int(followed.fault[0])
    for tap in range(run.decimator.width):  # the newest samples are not in a frame yet
        if not math.isfinite(followed.tail[0, tap]):
            return Reason.NOT_FINITE.value
    if parameters.calibrated_epoch != header.epoch:
        return Reason.CALIBRATING.value
    from_channel = wanted.trigger == Trigger.PHASE_CHANNEL.value
    if from_channel and not read_phase_channel(run.stimulator, data[wanted.phase_row]):
        return Reason.NO_PHASE.value
    return Reason.READY.value


@kernel
def _set_reason(memory: Memory, reason: int) -> None:
    run = memory.node[0].run
    if reason != run.reason or run.timing.blocks == 1:
        run.reason = reason
        emit(memory, Event.STATE.value, reason)


@kernel
def _set_lines(memory: Memory, high: int) -> int:
    """List the edges that lead to the lines in `high`, and return their number."""
    node, count = memory.node[0], 0
    for line in range(LINES):
        if (high ^ node.lines_high) >> line & 1:
            memory.edges[count] = 2 * line + (high >> line & 1)
            count += 1
    node.lines_high = high
    return count


@entry_kernel
def step(data: Array, arrival_s: float, spent_s: float, memory: Memory) -> int:
    """Process a (channels, samples) block and return the number of `memory.edges` to send.

    `arrival_s` is the wall clock now, `spent_s` what the block before took.
    """
    if data.shape[1] == 0:
        return 0
    node, parameters, header = memory.node[0], memory.parameters[0], memory.header[0]
    run, wanted = node.run, parameters.stimulation
    run.block_start = run.decimator.samples
    take_control(memory)
    span_s = data.shape[1] / node.rate_hz
    newest_s = (run.block_start + data.shape[1] - 1) / node.rate_hz
    note_arrival(run.timing, parameters, arrival_s, newest_s, span_s)

    burst_line = 0
    run.bursts.brief = False

    # The GUI does not make a new plugin when a node upstream adds or drops channels.
    if data.shape[0] != node.channels:
        run.decimator.samples += data.shape[1]
        run.stimulator.high_line = 0
        if run.bursts.active:
            end_burst(memory, run.block_start, True)
        _set_reason(memory, Reason.CHANNELS_CHANGED.value)
    else:
        _analyse(memory, data)
        fault = _node_fault(memory)
        if not fault and (run.bursts.active or run.bursts.brief):
            burst_line = parameters.bursts.line_bit
        fault = fault or _phase_fault(memory, data)
        _set_reason(memory, fault or standing_verdict(run.stimulator.guard, wanted.limits))
        if wanted.trigger != Trigger.NONE.value:
            stimulate(memory)

    run.incoming.rose = run.incoming.fell = 0
    header.samples, header.arrival_s, header.spent_s = run.decimator.samples, arrival_s, spent_s
    header.block_s, header.age_s = run.timing.block_s, run.timing.age_s
    header.armed, header.pulses = run.stimulator.guard.armed, run.stimulator.guard.count
    header.reason = run.reason
    return _set_lines(memory, run.stimulator.high_line | burst_line)
