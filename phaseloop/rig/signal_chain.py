"""The signal chain file of GUI 1.0."""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree as Xml

from phaseloop.rig.playback import Playback

FILE_NAME = "signal_chain.xml"
PYTHON_PROCESSOR = "Python Processor"
AUDIO_RATE_HZ, AUDIO_FRAMES = 44_100, 256
"""The GUI's audio buffer sets its blocks. Its own 1,024 frames would halve the pulse rate."""

# How the GUI finds each node: plugin type, index, library, processor type.
_NODES = {
    "File Reader": (0, 2, "", 2),
    "Acquisition Board": (4, 0, "Acquisition Board", 2),
    PYTHON_PROCESSOR: (1, 1, PYTHON_PROCESSOR, 1),
    "Record Node": (0, 3, "", 8),
    "LFP Viewer": (1, 2, "LFP viewer", 3),
}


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


def _clock_time(seconds: float) -> str:
    minutes, milliseconds = divmod(int(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def signal_chain(
    script: Path, python_home: Path, recordings: Path, playback: Playback | None
) -> str:
    """Source, Python Processor, Record Node and LFP Viewer. Without `playback`, the board."""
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
        _add_node(chain, "Acquisition Board")
    _add_node(
        chain, PYTHON_PROCESSOR, python_home=python_home, script_path=script, current_stream=0
    )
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
