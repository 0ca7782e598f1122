"""Everything the kernel reads and writes. Lines and rows count from 0 here; -1 is none."""

from __future__ import annotations

from typing import NamedTuple

from burstdetect.kernels.bank import CELLS, FILTER
from burstdetect.kernels.decision import PEAK, RULES
from burstdetect.kernels.levels import METER
from oscilltrack.kernels.clock import CLOCK
from oscilltrack.kernels.compiled import Array, record
from oscilltrack.kernels.conditioning import CHUNK_FRAMES, DECIMATOR, SCREEN
from oscilltrack.kernels.forecast import FORECAST, HISTORY, LOOK_AHEADS
from oscilltrack.kernels.guard import GUARD, LIMITS, TRAIN
from oscilltrack.kernels.oscillator import OSCILLATOR, TUNING
from oscilltrack.kernels.response import MAX_SPLINES
from oscilltrack.kernels.trigger import PHASE_TRIGGER

LINES = 32
EVENT_VALUES = 7
ECHOES = 32
REQUESTS = 32
SCHEDULE = 1024
DEADLINES = 256
VETO_LANE = 1
FIRST_AUX_LANE = 2
AUX_CHANNELS = 11
ONSETS = 64
LANDINGS = 256  # more than the fastest train puts into the longest response
PAST_ESTIMATES = 2048
_TABLE = ("f8", LOOK_AHEADS)

# ---- Parameters: written by the helper, copied whole by the kernel between two blocks.

TRACKING = record(
    estimator="i8",
    center_hz="f8",
    frame_s="f8",
    phase_row="i8",
    amplitude_row="i8",
    tuning=TUNING,
    bias_rad=_TABLE,
    certainty=_TABLE,
    filter=FILTER,
    forecast=FORECAST,  # or in its first kernel, the FIR of zero_crossing
)
BURST_STAGE = record(
    channels="i8",
    reported="?",
    line_bit="i8",
    has_veto="?",
    veto_gain="f8",
    veto_limit="f8",
    veto_frames="i8",
    screen=SCREEN,
    rules=RULES,
    meter=METER,
)
STIMULATION = record(
    trigger="i8",
    trigger_line="i8",
    phase_row="i8",
    target_deg="f8",
    tolerance_deg="f8",
    delay_s="f8",
    train_period_s="f8",
    gate="i8",
    gate_line="i8",
    gate_amplitude=_TABLE,
    gate_bias_deg=_TABLE,  # of the estimates that pass the gate
    max_error_deg="f8",
    line="i8",
    ttl_s="f8",
    latency_s="f8",
    half_pulse_s="f8",
    catch_share="f8",
    catch_s="f8",
    catch_seed="i8",
    limits=LIMITS,
    timed="?",
    needs_pulser="?",
    marker_line="i8",
    max_late_s="f8",
    # the protocol's present or coming on-epoch
    on_from_s="f8",
    on_until_s="f8",
    epoch_bit="i8",
    withheld="?",  # triggers go to a line of their own, never to the stimulator
    withheld_line="i8",
    testing="?",
    random_seed="i8",
    scheduled="i8",
    schedule_s=("f8", SCHEDULE),
)
CONTROL = record(
    arm_bit="i8",
    disarm_bit="i8",
    recalibrate_bit="i8",
    preset_bits="i8",
    button_bit="i8",
    task_bits="i8",
    planned_for="i8",  # the acquisition in which the running test or protocol began
)
LOOPBACK = record(line_bit="i8", row="i8", threshold="f8")
# In input samples.
ARTEFACT = record(
    hold="i8",  # 0 turns every hold off
    placed_hold="i8",  # after a spike or an echo
    jitter="i8",
    early="i8",  # a pulse is looked for this long before it is expected
    late="i8",
    least_spike="f8",
    subtract="?",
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
    control=CONTROL,
    loopback=LOOPBACK,
    artefact=ARTEFACT,
    tracking=TRACKING,
    stimulation=STIMULATION,
    design_serial="i8",  # changes with the filters, whose state is then no use
    bursts=BURST_STAGE,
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
    responses_written="i8",
    disarms="i8",  # the latch: it is set while this differs from `disarms_obeyed`
    arms_confirmed="i8",  # one more than the serial of the latest that its sender was told of
    pulser_wanted="i8",  # the serial of the pulser that may run
    # the pulser
    pulser_s="f8",
    deliveries_written="i8",
    claimed_acquisition="i8",
    claimed_number="i8",  # the pulse that is leaving, or left last
    disarms_heeded="i8",  # the device has been stopped for these
    train=TRAIN,
    playing_until_s="f8",  # a train outlives a pulser that is killed or loses its device
    pulser_message=("u1", 512),  # why it ended
    # the kernel
    events_written="i8",
    frames_written="i8",
    levels_written="i8",
    epoch="i8",  # counts baselines: each start of acquisition and each recalibration
    samples="i8",
    arrival_s="f8",
    block_s="f8",
    age_s="f8",
    spent_s="f8",
    packet_share="f8",
    in_block="i8",
    armed="i8",
    permit="i8",  # counts the armings; 0 while disarmed
    disarms_obeyed="i8",
    bar="i8",
    halted_s="f8",  # an arm that was asked for before this is void
    pulses="i8",
    reason="i8",
)
EVENT = record(kind="i4", code="i4", sample="i8", values=("f8", EVENT_VALUES))
FRAME = record(
    sample="i8",
    epoch="i4",
    fault="i2",
    bursting="i1",
    stimulable="?",  # calibrated and armed, so `signals` holds the burst channels as they came
    probe="f4",  # the input at `sample`, untouched
    raw="f4",
    response="f4",  # the part of `raw` that is put down to pulses
    clean="f4",
    estimate="c8",
    level="f4",  # of the first burst channel and band
    veto="f4",
    aux=("f4", AUX_CHANNELS),  # the task's channels, with their offsets
)
COMMAND = record(kind="i8", serial="i8", lines="i8", disarms="i8", asked_s="f8", confirm_by_s="f8")
# Pulses are numbered from 1 in each acquisition. Those up to `standing` will not change.
PLAN = record(
    version="i8",  # odd while the kernel writes
    acquisition="i8",
    standing="i8",
    last="i8",
    min_interval_s="f8",
    high_s="f8",
    max_late_s="f8",
    deadlines_s=("f8", DEADLINES),
    permits=("i8", DEADLINES),
    values=("f8", (DEADLINES, EVENT_VALUES)),  # as in a PULSE event, which may never come
)
DELIVERY = record(
    number="i8", outcome="i8", late_s="f8", acquisition="i8", values=("f8", EVENT_VALUES)
)
# There are two, written in turn, so the kernel never reads the one that is being written.
RESPONSE = record(acquisition="i8", wiring_serial="i8", splines="i8", spacing="f8")

# ---- Private to the node.

TIMING = record(
    clock=CLOCK,
    blocks="i8",
    now_s="f8",  # the guard's time: the wall's, or that of the newest sample
    arrival_s="f8",
    block_s="f8",  # the usual time from one block to the next
    age_s="f8",
    stale_until_s="f8",
    packet_share="f8",  # of the blocks, those that are one packet of the acquisition board
)
ARMING = record(latched_s="f8", unconfirmed="i8", confirm_by_s="f8")
INCOMING = record(
    high="i8",  # one bit for each line
    rose="i8",
    fell="i8",
    first_number="i8",  # the GUI's sample numbers of this block's edges
    last_number="i8",
    offset_known="?",
    offset_low="i8",
    offset_high="i8",
    timely_known="?",  # the offset when a block last came on time
    timely_low="i8",
    timely_high="i8",
    echo_high="?",
    echoes="i8",
    echo_numbers=("i8", ECHOES),
    echo_lines=("i8", ECHOES),
)
# How far the triggers have got.
CURSOR = record(phase=PHASE_TRIGGER, onsets="i8", last_s="f8")
REQUEST = record(
    landing_s="f8",
    leaving_s="f8",  # on the guard's clock
    target_deg="f8",
    phase_deg="f8",
    amplitude="f8",
    error_deg="f8",
    reason="i8",
    counted="i8",  # pulses, by the guard
    withheld="?",
    cursor=CURSOR,  # just after it
)
TRACKER = record(
    frame_sample="i8",
    present="c16",
    written="i8",  # samples so far that carry phase and amplitude
    frequency_hz="f8",
    frames="i8",
    past=("c8", PAST_ESTIMATES),
    oscillator=OSCILLATOR,
    cells=CELLS,
    history=HISTORY,
)
BURST_STATE = record(
    frames="i8",
    active="?",
    brief="?",  # one began and ended within this block
    onset="i8",
    onsets=("i8", ONSETS),
    onsets_written="i8",
    onsets_void="i8",  # those before this ask for no pulse
    veto_power="f8",
    veto_level="f8",
    veto_left="i8",  # frames
    peak=PEAK,
)
STIMULATOR = record(
    guard=GUARD,
    cursor=CURSOR,
    pulses="i8",
    planned="i8",
    markers="i8",
    marker_line="i8",
    high_line="i8",  # as a bit; 0 when low
    raised_s="f8",
    channel_phase_deg="f8",
    lean_deg="f8",  # how late the rule of firing is, on average
    warned="?",
)
LANDING = record(
    number="i8",  # 0 for a pulse that only the loopback knows of
    expected="i8",
    sample="i8",
    witness="i8",
    counts="?",  # it is taken to have landed
    spiked="?",
    dropped="?",
)
LANDING_STATE = record(
    written="i8",
    closed="i8",  # those before this will not move
    deliveries_read="i8",
    witnessed_share="f8",
    usual_step="f8",
    last_input="f8",
    spike_end="i8",
    ring=(LANDING, LANDINGS),
)
SUBTRACTION = record(
    slot="i8", splines="i8", spacing="f8", heights=("f8", (CHUNK_FRAMES, MAX_SPLINES))
)
# Zeroed at each start of acquisition.
RUN = record(
    block_start="i8",
    first_epoch="i8",
    marks="i8",  # the task's lines
    new_marks="i8",  # and those raised since the last block
    reason="i8",
    decimator=DECIMATOR,
    timing=TIMING,
    arming=ARMING,
    incoming=INCOMING,
    tracker=TRACKER,
    bursts=BURST_STATE,
    stimulator=STIMULATOR,
    landings=LANDING_STATE,
    subtraction=SUBTRACTION,
)
NODE = record(
    channels="i8",
    rate_hz="f8",
    parameter_version="i8",
    commands_read="i8",
    lines_high="i8",
    were_high="i8",  # incoming lines that an earlier acquisition left high, and have had no edge
    overruled="?",  # a disarm came while the arm line was high, and it has not fallen since
    armings="i8",
    timed_bits="i8",  # the incoming lines whose edges are reported with their samples
    run=RUN,
)


class Memory(NamedTuple):
    """The kernel's one argument beside the block. Single records are arrays of length 1."""

    node: Array
    tiles: Array
    cells: Array  # (tiles, bands), as are `marks` and `criteria`
    cell_words: Array  # the same bytes
    marks: Array
    tallies: Array  # one for each frame of a chunk
    histories: Array
    edges: Array  # 2 × line + state, for `add_python_event`
    requests: Array
    parameters: Array
    wirings: Array
    filters: Array
    criteria: Array
    adopted_words: Array  # the same bytes as `parameters` and the arrays that follow it
    staged_words: Array
    published_words: Array
    header: Array
    events: Array
    frames: Array
    signals: Array  # the burst channels beside `frames`: clean for a baseline, or as they came
    levels: Array
    level_samples: Array
    commands: Array
    plan: Array
    deliveries: Array
    responses: Array
    response_weights: Array  # (responses, tiles, splines, lanes)
