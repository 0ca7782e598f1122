import subprocess
import sys

import psutil
import pytest

from phaseloop.system.folders import bundled
from phaseloop.system.processes import Watch
from tests.support.hosts import wait_until


def test_an_ended_process_is_noticed_before_it_is_reaped():
    child = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    watch = Watch(child.pid)
    assert watch.alive()
    child.kill()
    wait_until(lambda: not watch.alive())
    child.communicate()


def test_watching_ones_parent_never_asks_psutil(monkeypatch):
    watch = Watch(psutil.Process().ppid())
    for name in ("status", "is_running"):
        monkeypatch.setattr(psutil.Process, name, None)
    assert watch.alive()


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere that takes special rights")
def test_the_pulsers_priority_is_high():
    code = "from phaseloop.system.processes import *; raise_priority();"
    code += "print(psutil.Process().nice().name)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=bundled("plugins").parent)
    assert printed.strip() == b"HIGH_PRIORITY_CLASS"
