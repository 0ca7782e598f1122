r"""Tab completion writes "C:\my rig\", whose end Windows takes for an escaped quote."""

from __future__ import annotations

import ctypes
import re
import sys

_WORD = re.compile(r'(?:"[^"]*"?|[^\s"])+')


def split_plainly(command_line: str) -> list[str]:
    """Every quote opens or closes, whatever comes before it."""
    return [word.replace('"', "") for word in _WORD.findall(command_line)]


def mended_arguments() -> list[str] | None:
    """None if the system's own splitting left no quote open."""
    if sys.platform != "win32" or not any(word.count('"') % 2 for word in sys.argv[1:]):
        return None
    get = ctypes.WinDLL("kernel32").GetCommandLineW
    get.restype = ctypes.c_wchar_p
    return split_plainly(get())[len(sys.orig_argv) - len(sys.argv) + 1 :]
