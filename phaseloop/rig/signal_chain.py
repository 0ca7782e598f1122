"""The signal chain file of GUI 1.0."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree as Xml

import numpy as np

from phaseloop.errors import UserError
from phaseloop.recordings.headstage import BOARD, Headstage
from phaseloop.rig.playback import Playback

FILE_NAME = "signal_chain.xml"
PYTHON_PROCESSOR = "Python Processor"
ARDUINO, PULSE_PAL = "Arduino Output", "Pulse Pal"
OUTPUTS = {"arduino": ARDUINO, "pulse-pal": PULSE_PAL}
ARDUINO_PIN = 12  # 13 blinks as the board restarts
PULSE_PAL_TRAP = (
    "The GUI sends a saved train to the device only on an edit, and the factory's lasts 1 s. "
    "After loading the chain, open Pulse Pal's tab and change the train's duration there and back."
)
OUTPUT_ADVICE = {
    "arduino": f"Pulses leave on pin {ARDUINO_PIN}. In the GUI, check Arduino Output's device.",
    "pulse-pal": f"Pulses leave on channel 1. {PULSE_PAL_TRAP}",
}
SOURCE_LINES = 8
"""The board's digital inputs, and the lines that any TTL channel offers to Pulse Pal."""
OFF_BOARD_LINE = 15
"""Arduino Output cannot tell who raised a line, and none of the board's inputs raises this one."""
PARKED_LINE = 16
"""Arduino Output must listen to some line of every stream. This is its last."""
AUDIO_RATE_HZ, AUDIO_FRAMES = 44_100, 256
"""The GUI's audio buffer sets its blocks. Its own 1,024 frames would halve the pulse rate."""

# How the GUI finds each node: plugin type, index, library, processor type.
_NODES = {
    "File Reader": (0, 2, "", 2),
    BOARD: (4, 0, BOARD, 2),
    PYTHON_PROCESSOR: (1, 1, PYTHON_PROCESSOR, 1),
    "Record Node": (0, 3, "", 8),
    "LFP Viewer": (1, 2, "LFP viewer", 3),
    ARDUINO: (1, 0, ARDUINO, 3),
    PULSE_PAL: (1, 0, "Pulse Pal Output", 3),
}
# The board reads any of these that is missing as 0. They are its defaults, but for the ADCs.
_BOARD_SETTINGS = {
    "SampleRate": 30_000,
    "LowCut": Headstage().low_cut_hz,
    "HighCut": Headstage().high_cut_hz,
    "DSPOffset": 1,
    "DSPCutoffFreq": Headstage().dsp_cut_hz,
    "ADCsOn": 1,
    "AUXsOn": 0,
    "TTLFastSettle": 1,
    "DAC_HPF": 1,
    "ClockDivideRatio": 1,
    "Channel_Naming_Scheme": 1,
}
_BOARD_STREAMS = [
    {"name": name}
    for name in ("acquisition_board", "memory_usage", *(f"IMU_port_{port}" for port in "ABCD"))
]
_ONE_PULSE = {"phase1": 1, "phase2": 1, "interphase": 1, "interpulse": 5, "trainduration": 2}


def _add(parent: Xml.Element, tag: str, **attributes: object) -> Xml.Element:
    return Xml.SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def _add_node(chain: Xml.Element, name: str, **parameters: object) -> Xml.Element:
    kind, index, library, processor_type = _NODES[name]
    node = _add(
        chain,
        "PROCESSOR",
        name=name,
        insertionPoint=min(len(chain), 1),
        pluginName=name,
        type=kind,
        index=index,
        libraryName=library,
        libraryVersion="",
        processorType=processor_type,
        nodeId=100 + len(chain),
    )
    _add(node, "PROCESSOR_PARAMETERS", **parameters)
    _add(node, "CUSTOM_PARAMETERS")
    return _add(node, "EDITOR", isCollapsed=0, isDrawerOpen=0, displayName=name, activeStream=0)


def pulse_pal_item(line: int) -> int:
    """Our line in Pulse Pal's list: after its heading, and the lines of the one source."""
    return 1 + SOURCE_LINES + line


def _add_output(chain: Xml.Element, name: str, line: int, streams: list[dict[str, str]]) -> None:
    """The first of the `streams` is ours."""
    most = PARKED_LINE if name == ARDUINO else SOURCE_LINES
    if line > most:
        raise UserError(f"{name} cannot listen to stimulation.line = {line}. Choose 1 to {most}.")
    if name == ARDUINO:
        _add_node(chain, name, device=0, output_pin=ARDUINO_PIN)
        for index, own in enumerate(streams):
            stream = Xml.Element("STREAM", own)
            _add(stream, "PARAMETERS", input_line=PARKED_LINE if index else line, gate_line=0)
            chain[-1].insert(1 + index, stream)
        return
    editor = _add_node(chain, name)
    channels = _add(chain[-1][1], "PulsePalOutput")
    for index in range(4):
        _add(channels, f"Channel_{index + 1}", id=index, voltage1=5, voltage2=5, **_ONE_PULSE)
        _add(
            editor,
            "OUTPUTCHANNEL",
            Number=index,
            Trigger=1 if index else pulse_pal_item(line),
            Gate=1,
        )


def _clock_time(seconds: float) -> str:
    minutes, milliseconds = divmod(int(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def signal_chain(
    script: Path,
    python_home: Path,
    recordings: Path,
    playback: Playback | None,
    output: str | None = None,
    line: int = 1,
) -> str:
    """Source, Python Processor, an `output` on `line`, Record Node and LFP Viewer.

    Without `playback`, the source is the board.
    """
    root = Xml.Element("SETTINGS")
    about = _add(root, "INFO")
    _add(about, "VERSION").text = "1.0.1"
    _add(about, "PLUGIN_API_VERSION").text = "10"
    chain = _add(root, "SIGNALCHAIN")
    if playback:
        _add_node(
            chain,
            "File Reader",
            selected_file=playback.structure,
            active_stream=playback.stream,
            start_time=_clock_time(0),
            end_time=_clock_time(playback.duration_s),
        )
    else:
        _add_node(chain, BOARD).attrib.update({k: str(v) for k, v in _BOARD_SETTINGS.items()})
    _add_node(
        chain, PYTHON_PROCESSOR, python_home=python_home, script_path=script, current_stream=0
    )
    if output:
        # The GUI matches saved streams by name, or else by rate, which it keeps as a float32.
        played = playback and [
            {"name": "", "sample_rate": str(float(np.float32(playback.rate_hz)))}
        ]
        _add_output(chain, OUTPUTS[output], line, played or _BOARD_STREAMS)
    _add_node(chain, "Record Node", directory=recordings, engine=0, events=1, spikes=1)
    viewer = _add_node(chain, "LFP Viewer")
    viewer.set("Type", "LfpDisplayEditor")
    _add(viewer, "TAB", Active=1)
    _add(viewer, "CUSTOM_PARAMETERS")  # or it waits for them, and stays blank
    viewer_id = chain[-1].get("nodeId")
    tabs = _add(_add(root, "DATAVIEWPORT"), "TABBEDCOMPONENT", index=0, selectedTabNodeId=viewer_id)
    for tab in (0, 1, 2, viewer_id):  # info, graph, console
        _add(tabs, "TAB", nodeId=tab)
    _add(root, "AUDIO", sampleRate=AUDIO_RATE_HZ, bufferSize=AUDIO_FRAMES)
    _add(root, "CONTROLPANEL", isOpen=0, recordPath=recordings, recordEngine="BINARY")
    Xml.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + Xml.tostring(root, "unicode") + "\n"
