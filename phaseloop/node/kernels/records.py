"""Everything the kernel reads and writes. Lines and rows count from 0 here; -1 is none."""

from __future__ import annotations

from typing import NamedTuple

from oscilltrack.kernels.clock import CLOCK
from oscilltrack.kernels.compiled import Array, record
from oscilltrack.kernels.conditioning import DECIMATOR, SCREEN
from oscilltrack.kernels.forecast import FORECAST, HISTORY, LOOK_AHEADS
from oscilltrack.kernels.guard import GUARD, LIMITS
from oscilltrack.kernels.oscillator import OSCILLATOR, TUNING
from oscilltrack.kernels.trigger import PHASE_TRIGGER

LINES = 32
EVENT_VALUES = 6
_TABLE = ("f8", LOOK_AHEADS)

# ---- Parameters: written by the helper, copied whole by the kernel between two blocks.

TRACKING = record(
    estimator="i8",
    center_hz="f8",
    phase_row="i8",
    amplitude_row="i8",
    tuning=TUNING,
    bias_rad=_TABLE,
    certainty=_TABLE,
    forecast=FORECAST,
)
STIMULATION = record(
    trigger="i8",
    trigger_line="i8",
    phase_row="i8",
    target_deg="f8",
    tolerance_deg="f8",
    gate="i8",
    gate_line="i8",
    gate_amplitude=_TABLE,
    max_error_deg="f8",
    line="i8",
    ttl_s="f8",
    latency_s="f8",
    half_pulse_s="f8",
    hold_before_s="f8",
    hold_after_s="f8",
    limits=LIMITS,
)
PARAMETERS = record(
    arm_on_start="?",
    wiring_serial="i8",  # changes when the baseline no longer describes the input
    calibrated_epoch="i8",
    objection="i8",  # a Reason of the helper's own
    host_clock="?",
    max_age_s="f8",
    recovery_s="f8",
    screen=SCREEN,
    tracking=TRACKING,
    stimulation=STIMULATION,
)

# ---- Shared memory. Each field has one writer.

HEADER = record(
    # the plugin's main thread
    closed="i8",
    relayed="i8",  # a stim_output node follows, so pulses go to its trigger line
    # the helper
    heartbeat_s="f8",
    parameter_version="i8",  # odd while it writes
    commands_written="i8",
    events_read="i8",
    # the kernel
    events_written="i8",
    frames_written="i8",
    epoch="i8",  # counts baselines: each start of acquisition and each recalibration
    samples="i8",
    arrival_s="f8",
    block_s="f8",
    age_s="f8",
    spent_s="f8",
    armed="i8",
    pulses="i8",
    reason="i8",
)
EVENT = record(kind="i4", code="i4", sample="i8", values=("f8", EVENT_VALUES))
FRAME = record(sample="i8", epoch="i4", fault="i4", raw="f4", clean="f4", estimate="c8")
COMMAND = record(kind="i8", serial="i8")

# ---- Private to the node.

TIMING = record(
    clock=CLOCK,
    blocks="i8",
    now_s="f8",  # the guard's time: the wall's, or that of the newest sample
    arrival_s="f8",
    block_s="f8",  # the usual time from one block to the next
    age_s="f8",
    stale_until_s="f8",
)
INCOMING = record(high="i8", rose="i8", fell="i8")  # one bit for each line
TRACKER = record(
    frame_sample="i8",
    present="c16",
    written="i8",  # samples so far that carry phase and amplitude
    oscillator=OSCILLATOR,
    history=HISTORY,
)
STIMULATOR = record(
    guard=GUARD,
    trigger=PHASE_TRIGGER,
    high_line="i8",  # as a bit; 0 when low
    raised_s="f8",
    channel_phase_deg="f8",
    warned="?",
)
# Zeroed at each start of acquisition.
RUN = record(
    block_start="i8",
    reason="i8",
    decimator=DECIMATOR,
    timing=TIMING,
    incoming=INCOMING,
    tracker=TRACKER,
    stimulator=STIMULATOR,
)
NODE = record(
    channels="i8",
    rate_hz="f8",
    parameter_version="i8",
    commands_read="i8",
    lines_high="i8",
    run=RUN,
)


class Memory(NamedTuple):
    """The kernel's one argument beside the block. Single records are arrays of length 1."""

    node: Array
    tiles: Array
    edges: Array  # 2 × line + state, for `add_python_event`
    parameters: Array
    wirings: Array
    adopted_words: Array  # the same bytes as `parameters` and the arrays that follow it
    staged_words: Array
    published_words: Array
    header: Array
    events: Array
    frames: Array
    commands: Array
