"""Calls a plugin as the GUI does: from a thread that Python never heard of, while the main thread
keeps the GIL. What would freeze the GUI freezes this, so run it as a process of its own:

    python -m tests.support.strict_host SCRIPT SIGNAL.npy RATE

It prints one JSON object. Linux or Windows, CPython 3.10 and 3.11.
"""

import ctypes
import faulthandler
import importlib
import json
import sys
import time
import types
from pathlib import Path

import numba
import numpy as np
from llvmlite.binding import add_symbol
from numba.types import ExternalFunction, int32, uintp

FROZEN_AFTER_S = 4
BLOCK_S = 0.0232
SPEED = 5

if sys.platform == "win32":
    for name in ("CreateThread", "WaitForSingleObject"):
        add_symbol(name, ctypes.cast(getattr(ctypes.windll.kernel32, name), ctypes.c_void_p).value)
    create_thread = ExternalFunction("CreateThread", uintp(*[uintp] * 6))
    wait_for = ExternalFunction("WaitForSingleObject", int32(uintp, int32))

    @numba.njit
    def start_thread(handle, function, argument):
        null = uintp(0)
        handle[0] = create_thread(null, null, function, argument, null, null)

    still_running = numba.njit(lambda thread: wait_for(thread, int32(0)))
else:
    create_thread = ExternalFunction("pthread_create", int32(uintp, uintp, uintp, uintp))
    join = ExternalFunction("pthread_tryjoin_np", int32(uintp, uintp))

    @numba.njit
    def start_thread(handle, function, argument):
        create_thread(uintp(handle.ctypes.data), uintp(0), function, argument)

    still_running = numba.njit(lambda thread: join(thread, uintp(0)))
gil_holder = ExternalFunction("_PyThreadState_UncheckedGet", uintp())


@numba.njit(uintp(uintp, uintp, uintp[::1]))
def moments_without_gil(function, argument, handle):
    """Run `function(argument)` on a new thread, watching the GIL all the while."""
    moments = 0
    start_thread(handle, function, argument)
    while still_running(handle[0]):
        moments += gil_holder() == 0
    return moments


class AudioThread:
    def __init__(self):
        self.gil_releases, self.errors = 0, []
        self._handle = np.zeros(1, np.uintp)
        self._python_call = ctypes.cast(ctypes.pythonapi.PyObject_CallNoArgs, ctypes.c_void_p).value

    def call(self, method, *arguments):
        def guarded():
            try:
                method(*arguments)
            except BaseException as error:
                self.errors.append(repr(error))

        faulthandler.dump_traceback_later(FROZEN_AFTER_S, exit=True)
        self.gil_releases += bool(moments_without_gil(self._python_call, id(guarded), self._handle))
        faulthandler.cancel_dump_traceback_later()


def main(script, data, rate):
    sys.modules["oe_pyprocessor"] = binding = types.ModuleType("oe_pyprocessor")
    sys.path.append(str(script.parent))
    module, edges, audio = importlib.import_module(script.stem), [], AudioThread()
    gui = types.SimpleNamespace(add_python_event=lambda *edge: edges.append(edge))
    plugin = module.PyProcessor(gui, len(data), rate)
    getattr(plugin, "start_acquisition", lambda: None)()
    while hasattr(plugin, "session") and not plugin.session.node.header.heartbeat_s:
        time.sleep(0.05)
    size = round(BLOCK_S * rate)
    for count, start in enumerate(range(0, data.shape[1], size)):
        if hasattr(plugin, "handle_ttl_event"):
            audio.call(plugin.handle_ttl_event, 100, "TTL", start, 2, count % 4 == 0)
        audio.call(plugin.process, data[:, start : start + size].copy())
        time.sleep(BLOCK_S / SPEED)
    racing = ("start_recording", "stop_recording", "stop_acquisition")
    outcome = {
        "imports_binding": getattr(module, "oe_pyprocessor", None) is binding,
        "racing_hooks": [hook for hook in racing if hasattr(plugin, hook)],
        "gil_releases": audio.gil_releases,
        "errors": audio.errors,
        "edges": edges,
    }
    print(json.dumps(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]), np.load(sys.argv[2]).astype(np.float32), float(sys.argv[3]))
