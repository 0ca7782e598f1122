"""One check for each trap of the GUI that can be seen from outside it."""

from __future__ import annotations

import ast
import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

from phaseloop.helper.outputs.devices import serial_ports
from phaseloop.node.races import RACING_HOOKS
from phaseloop.settings import Settings
from phaseloop.system.embedding import python_in

GUI_HTTP_PORT = 37497
_AUDIO_THREAD_HOOKS = {"process", "handle_ttl_event", "handle_spike"}
_TRIAL_PATIENCE_S = 300
_NEW_SCRIPTS = "Run `phaseloop init --force` on this folder."
BLINKING_PIN = 13
BLINKS = "Pin 13 blinks whenever the Arduino restarts, which would stimulate. Use another pin."


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "warning", "problem"]
    text: str


def _judge(good: object, fine: str, otherwise: str) -> Finding:
    return Finding("ok", fine) if good else Finding("problem", otherwise)


def check_installation() -> Iterator[Finding]:
    version = "{}.{}".format(*sys.version_info)
    if version == "3.10":
        yield Finding("ok", "Python is 3.10, as the GUI's Python Processor needs.")
    else:
        advice = "For the GUI, install phaseloop in Python 3.10; replay and demo work here."
        yield Finding("warning", f"Python is {version}. {advice}")
    try:
        importlib.import_module("open_ephys.analysis")
        yield Finding("ok", "Open Ephys recordings can be read.")
    except ImportError as error:
        advice = "Run `pip install open-ephys-python-tools==0.1.13`."
        yield Finding("problem", f"Open Ephys recordings cannot be read ({error}). {advice}")


def check_machine() -> Iterator[Finding]:
    if sys.platform == "linux":
        sound_server = Path(os.environ.get("XDG_RUNTIME_DIR", "/run"), "pulse").exists()
        if not (
            sound_server or os.environ.get("PULSE_SERVER") or any(Path("/dev/snd").glob("pcm*"))
        ):
            advice = "The GUI is clocked by one: plug one in, or start a PulseAudio null sink."
            yield Finding("warning", f"No audio device was found. {advice}")
    try:
        listening = [c.laddr for c in psutil.net_connections("tcp") if c.status == "LISTEN"]
    except psutil.AccessDenied:
        return
    if any(
        address and address[1:] == (GUI_HTTP_PORT,) and address[0] in ("0.0.0.0", "::")
        for address in listening
    ):
        advice = "Turn off File > Enable HTTP Server, or block the port in the firewall."
        yield Finding("warning", f"Anyone on the network can control the GUI. {advice}")


def check_script(script: Path) -> Iterator[Finding]:
    try:
        nodes = list(ast.walk(ast.parse(script.read_bytes())))
    except (OSError, SyntaxError, ValueError) as error:
        yield Finding("problem", f"{script} cannot be read ({error}). {_NEW_SCRIPTS}")
        return
    imported = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    yield _judge(
        "oe_pyprocessor" in imported,
        f"{script.name} imports oe_pyprocessor.",
        f"{script.name} lacks `import oe_pyprocessor`, so the GUI would abort. Put the line back.",
    )
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    for hook in sorted(defined & set(RACING_HOOKS)):
        yield Finding(
            "problem", f"{script.name} defines {hook}, which can crash the GUI. Remove it."
        )
    for hook in sorted(defined & _AUDIO_THREAD_HOOKS):
        advice = "Ordinary Python on the audio thread freezes or crashes the GUI. Remove it."
        yield Finding("problem", f"{script.name} has its own {hook}. {advice}")
    if imported & {"threading", "zmq"}:
        yield Finding(
            "problem", f"{script.name} uses threads or ZMQ, which crash the GUI. Remove them."
        )


def check_python_home(home: Path, script: Path) -> Iterator[Finding]:
    """Load the script with the Python that the GUI will embed."""
    if (home / "pyvenv.cfg").exists():
        advice = f"The GUI would abort. {_NEW_SCRIPTS}"
        yield Finding("problem", f"Python Home is a virtual environment, {home}. {advice}")
        return
    python = python_in(home)
    if python is None:
        yield Finding("problem", f"There is no Python in Python Home, {home}. {_NEW_SCRIPTS}")
        return
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    try:
        # On settings of its own, so that it opens no window or device and meets no running rig.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            config = Path(scratch, "trial.toml")
            config.write_text("windows.open = false")
            trial = subprocess.run(
                [python, Path(__file__).with_name("trial.py"), script],
                env={**environment, "PHASELOOP_CONFIG": str(config), "PYTHONIOENCODING": "utf-8"},
                capture_output=True,
                timeout=_TRIAL_PATIENCE_S,
            )
        said = trial.stderr.decode(errors="replace").strip().splitlines()[-1:]
        failure = (said or ["It crashed."])[0].strip() if trial.returncode else ""
    except (OSError, subprocess.TimeoutExpired) as error:
        failure = str(error)
    yield _judge(
        not failure,
        f"{script.name} loads in Python Home, and its helper starts.",
        f"{script.name} does not load in Python Home: {failure} "
        f"If a package is missing: {_NEW_SCRIPTS}",
    )


def check_output(settings: Settings) -> Iterator[Finding]:
    output = settings.output
    if output.mode == "timed" and output.device == "none":
        yield Finding(
            "warning", "output.device is none: timed mode will send markers, and no pulses."
        )
    elif output.mode == "timed":
        ports = serial_ports()
        yield _judge(
            output.port in ports or (output.port and Path(output.port).exists()),
            f"{output.port} is there.",
            f'There is no output.port "{output.port}". Ports here: {", ".join(ports) or "none"}.',
        )
        if (output.device, output.device_output) == ("arduino", BLINKING_PIN):
            yield Finding("problem", BLINKS)
