import ctypes
import subprocess
import sys

import pytest

from phaseloop.node.plugin import Plugin
from phaseloop.node.races import RACING_HOOKS

SWAP = """
import sys
from phaseloop.node import races
old = [str(number) for number in range(100_000)]
for _ in range(2):
    races.use_system_allocator()
before = sys.getallocatedblocks()
new = [text + "a" for text in old]
del old
print(len(set(new)), before - sys.getallocatedblocks())
"""


@pytest.mark.parametrize("name", RACING_HOOKS)
def test_the_gui_finds_no_hook_and_no_error_is_raised_on_the_way(name):
    plugin = Plugin.__new__(Plugin)
    # ctypes raises whatever error the call leaves set.
    look_up = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyObject_GetAttrString", ctypes.pythonapi)
    )
    assert look_up(plugin, name.encode()) is None
    assert not hasattr(plugin, name)
    with pytest.raises(AttributeError):
        look_up(plugin, b"another")


def test_new_objects_leave_pythons_allocator_and_old_ones_are_still_freed():
    run = subprocess.run([sys.executable, "-c", SWAP], capture_output=True, text=True, check=True)
    distinct, freed = map(int, run.stdout.split())
    assert distinct == 100_000
    assert freed > 99_000
