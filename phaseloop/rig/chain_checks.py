"""The traps that a saved signal chain shows."""

from __future__ import annotations

from collections.abc import Iterator
from xml.etree import ElementTree as Xml

from phaseloop.node.setup import LONG_BLOCK_MS, ROLES, Setup, long_packet_advice
from phaseloop.recordings.headstage import BOARD, Headstage, is_on
from phaseloop.rig.checks import BLINKING_PIN, BLINKS, Finding
from phaseloop.rig.signal_chain import (
    ARDUINO,
    OFF_BOARD_LINE,
    PARKED_LINE,
    PULSE_PAL,
    PULSE_PAL_TRAP,
    PYTHON_PROCESSOR,
    SOURCE_LINES,
    pulse_pal_item,
)
from phaseloop.settings import Settings

_BOARD_OUTPUT = "Acq Board Output"
_NO_ITEM = 1  # the heading of Pulse Pal's list


def parameters_of(node: Xml.Element) -> dict[str, str]:
    tags = ("PROCESSOR_PARAMETERS", "PARAMETERS")
    return {key: value for tag in tags for part in node.iter(tag) for key, value in part.items()}


def check_chain(root: Xml.Element, settings: Settings) -> Iterator[Finding]:
    nodes = list(root.iter("PROCESSOR"))
    names = [node.get("pluginName", "") for node in nodes]
    count = names.count(PYTHON_PROCESSOR)
    if not count:
        yield Finding("problem", "Add a Python Processor node.")
        return
    if count > 1:
        advice = "The GUI supports one, and may crash. Use closed_loop.py alone."
        yield Finding("warning", f"The chain has {count} Python Processors. {advice}")
    else:
        yield Finding("ok", "The chain has one Python Processor.")
    place = names.index(PYTHON_PROCESSOR)
    if "Bandpass Filter" in names[:place]:
        advice = "It shifts the phase. Move it behind the Python Processor."
        yield Finding("warning", f"A Bandpass Filter comes before the plugin. {advice}")
    outputs = [name for name in names if name in (ARDUINO, PULSE_PAL, _BOARD_OUTPUT)]
    branches = sum(own.find("PROCESSOR") is not None for own in root.iter("SIGNALCHAIN"))
    if outputs and ("Splitter" in names or branches > 1):
        advice = "Check that it is on the Python Processor's branch: any other passes no guard."
        yield Finding("warning", f"The chain branches, and has {outputs[0]}. {advice}")
    if outputs and settings.output.mode == "timed":
        advice = "Whatever it fires passes no guard. Remove it."
        yield Finding("problem", f"output.mode is timed, but the chain has {outputs[0]}. {advice}")
    elif ARDUINO in names and BOARD in names and settings.stimulation.line <= SOURCE_LINES:
        yield Finding(
            "warning",
            f"The board's digital input {settings.stimulation.line} also fires {ARDUINO}, past the "
            f"guard. Keep it empty, or set stimulation.line and the input line of {ARDUINO} to "
            f"{OFF_BOARD_LINE}.",
        )
    if BOARD in names:
        yield from _check_board(root, nodes[names.index(BOARD)], settings)
    for index, (name, node) in enumerate(zip(names, nodes, strict=True)):
        if name in (ARDUINO, PULSE_PAL, _BOARD_OUTPUT) and index < place:
            advice = "It gets no pulses there, and passes no guard. Move it behind."
            yield Finding("problem", f"{name} comes before the Python Processor. {advice}")
        if name == ARDUINO:
            yield from _check_arduino(node, nodes[place], settings)
        elif name == PULSE_PAL:
            yield from _check_pulse_pal(node, nodes[: place + 1], settings)
        elif name == _BOARD_OUTPUT:
            advice = "Its shortest pulse is 100 ms, too long for one a cycle. Use another."
            yield Finding("warning", f"{name}: {advice}")
    yield _check_block(root, settings)


def _check_board(root: Xml.Element, board: Xml.Element, settings: Settings) -> Iterator[Finding]:
    headstage, hz = Headstage.of_chain(root) or Headstage(), settings.phase.center_hz
    if headstage.is_unset:
        apart_deg = abs(headstage.lead_deg(hz) - Headstage().lead_deg(hz))
        yield Finding(
            "problem",
            f"{headstage.describe(hz)} That is {apart_deg:.0f}° from the board's defaults, in "
            "every session recorded with this chain, and no loopback shows it. An earlier "
            "`init --board` left the filters unset. Run it again with --force, or set the board's "
            "bandwidth to 1 to 7500 Hz, turn its DSP on and save the chain.",
        )
    else:
        yield Finding("warning" if headstage.is_notable(hz) else "ok", headstage.describe(hz))
    editor = board.find("EDITOR")
    editor = Xml.Element("EDITOR") if editor is None else editor
    if advice := long_packet_advice(float(editor.get("SampleRate", 0)) or 30_000):
        yield Finding("problem", advice)
    if settings.loopback.channel and not is_on(editor, "ADCsOn"):
        advice = "Press the board's ADC button, and save the chain."
        yield Finding("problem", f"loopback.channel is set, but the board's ADCs are off. {advice}")
    for key, lines in Setup(ROLES["closed_loop"], 1, 30_000, settings).lines_read().items():
        if max(lines, default=0) > SOURCE_LINES:
            advice = f"Choose from 1 to {SOURCE_LINES}, unless another node raises it."
            yield Finding(
                "warning", f"{key} names line {max(lines)}, which the board lacks. {advice}"
            )


def _check_arduino(node: Xml.Element, plugin: Xml.Element, settings: Settings) -> Iterator[Finding]:
    if int(parameters_of(node).get("output_pin", BLINKING_PIN)) == BLINKING_PIN:
        yield Finding("warning", f"{ARDUINO}: {BLINKS}")
    upstream = [own.get("name") for own in plugin.iter("STREAM")]
    streams = list(node.iter("STREAM")) or [node]
    chosen = int(parameters_of(plugin).get("current_stream", 0))
    listed = [own.get("name") for own in streams]
    if len(upstream) > chosen and upstream != listed and upstream[chosen] in listed:
        chosen = listed.index(upstream[chosen])
    for index, stream in enumerate(streams):
        parameters = parameters_of(stream)
        line = int(parameters.get("input_line", 1))
        if parameters.get("gate_line", "0") != "0":
            advice = 'Set its gate line to 0, and use stimulation.gate = "ttl".'
            yield Finding("problem", f"{ARDUINO} stays high if its gate closes mid-pulse. {advice}")
        if index == chosen:
            yield _check_line(ARDUINO, line, settings)
        elif line != PARKED_LINE:
            yield Finding(
                "problem",
                f'{ARDUINO} also listens to line {line} of the stream "{stream.get("name")}". A '
                "sync signal there would reach the stimulator past the guard. Select that stream "
                f"in its editor, and set the input line to {PARKED_LINE}.",
            )


def _check_line(name: str, line: int, settings: Settings) -> Finding:
    own = settings.stimulation.line
    if settings.output.mode == "timed" and line == settings.output.marker_line:
        return Finding("problem", f"{name} would fire again on each marker. Remove it.")
    if line != own:
        text = f"{name} listens to line {line}, which passes no guard"
        return Finding("problem", f"{text}, but pulses leave on line {own}. Make them agree.")
    return Finding("ok", f"{name} listens to line {line}.")


def _check_pulse_pal(
    node: Xml.Element, up_to_plugin: list[Xml.Element], settings: Settings
) -> Iterator[Finding]:
    before = [own.get("pluginName") for own in up_to_plugin[:-1]]
    first_stream = parameters_of(up_to_plugin[-1]).get("current_stream", "0") == "0"
    items = {
        int(own.get("Number", 0)): int(own.get("Trigger", _NO_ITEM))
        for own in node.iter("OUTPUTCHANNEL")
    }
    used = {number: item for number, item in items.items() if item > _NO_ITEM}
    if not used:
        yield Finding("warning", f"{PULSE_PAL} has no trigger. Choose the Python Processor's line.")
    for number, item in used.items():
        name, line = f"{PULSE_PAL}'s channel {number + 1}", item - pulse_pal_item(0)
        if before not in ([BOARD], ["File Reader"]) or not first_stream:
            advice = "In the GUI, check that it is the Python Processor's line."
            yield Finding(
                "warning", f"The trigger of {name} cannot be told from this file. {advice}"
            )
        elif 0 < line <= SOURCE_LINES:
            yield _check_line(name, line, settings)
        else:
            advice = "It passes no guard. Choose the Python Processor's line."
            yield Finding("problem", f"{name} listens to another node or stream. {advice}")
    for number in used or [0]:
        channel = node.find(f".//Channel_{number + 1}")
        train = {} if channel is None else channel.attrib
        name = f"{PULSE_PAL}'s channel {number + 1}"
        if float(train.get("traindelay", 0)):
            advice = "Its pulse comes late, even after a disarm. Set the delay to 0."
            yield Finding("problem", f"{name} has a train delay. {advice}")
        if any(train.get(f"link2trigger{jack}", "0") != "0" for jack in (1, 2)):
            advice = "That passes no guard. Unlink it."
            yield Finding("warning", f"{name} is linked to a trigger input. {advice}")
        length_ms = float(train.get("trainduration", 100))
        period_ms = float(train.get("phase1", 1)) + float(train.get("interpulse", 5))
        if length_ms > min(period_ms, settings.stimulation.min_interval_ms) or (
            train.get("continuous", "0") != "0"
        ):
            yield Finding(
                "problem",
                f"{name} plays a train of {length_ms:g} ms or a loop. "
                "The guard counts that as one pulse, Disarm does not stop it, and a busy channel "
                'fires late. Make it one pulse, or use output.mode = "timed".',
            )
    yield Finding("warning", f"{PULSE_PAL}: {PULSE_PAL_TRAP}")


def _check_block(root: Xml.Element, settings: Settings) -> Finding:
    audio = next(root.iter("AUDIO"), Xml.Element("AUDIO"))
    block_s = float(audio.get("bufferSize", 1024)) / (float(audio.get("sampleRate", 0)) or 44_100)
    block_deg = 360 * settings.phase.center_hz * block_s
    share = min(2 * settings.output.tolerance_deg / block_deg, 1)
    text = f"A block lasts {1000 * block_s:.1f} ms, {block_deg:.0f}° of a cycle"
    if settings.output.mode != "block_edge":
        return Finding("ok", f"{text}.")
    text += f": about {share:.0%} of cycles can get a pulse."
    if share < 0.25 or 1000 * block_s > LONG_BLOCK_MS:
        return Finding("warning", f"{text} Shorten the GUI's audio buffer to 256 samples or fewer.")
    return Finding("ok", text)
