"""Tests that drive an installed Open Ephys GUI, named by OPEN_EPHYS_GUI. Run them one at a time.

The GUI needs its Python Processor, a display, an audio device and its HTTP server turned on.
"""

import contextlib
import os
import subprocess

import psutil
import pytest

from phaseloop.rig.checks import GUI_HTTP_PORT
from tests.support.hosts import wait_until


def serves_http(process):
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    for member in family:
        with contextlib.suppress(psutil.Error):
            if any(c.laddr.port == GUI_HTTP_PORT for c in member.net_connections("tcp")):
                return True
    return False


@pytest.fixture
def open_gui():
    """`with open_gui(rig_folder) as remote:` starts the GUI on that rig's chain."""
    program = os.environ.get("OPEN_EPHYS_GUI")
    if not program:
        pytest.skip("OPEN_EPHYS_GUI is not set")
    from open_ephys.control import OpenEphysHTTPServer

    @contextlib.contextmanager
    def start(folder):
        with (folder / "gui.log").open("wb") as log:
            process = subprocess.Popen(
                [program, "signal_chain.xml"], cwd=folder, stdout=log, stderr=log
            )
        try:
            # Only the GUI started here is ever commanded, never one that was already running.
            wait_until(lambda: serves_http(process))
            remote = OpenEphysHTTPServer()
            remote.process = process
            yield remote
            assert process.poll() is None, "the GUI crashed"
            with contextlib.suppress(Exception):  # it may quit before it answers
                remote.send("/api/quit", {})  # quit() still uses the address of GUI 0.6
            process.wait(30)
        finally:
            process.kill()

    return start
