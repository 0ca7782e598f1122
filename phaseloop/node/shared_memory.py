"""Memory shared with child processes. It has no name on disk, so a crash leaves nothing behind.

`multiprocessing.shared_memory` would start `sys.executable`, which is wrong inside the GUI.
"""

from __future__ import annotations

import mmap
import os
import secrets
import sys
import tempfile


class SharedBuffer:
    def __init__(self, size: int, handle: int | str | None = None) -> None:
        """Make a zeroed buffer, or in a child process open the one that `handle` names."""
        self.descriptors: list[int] = []
        """What a child process must inherit."""
        if sys.platform == "win32":
            self.handle = str(handle or f"phaseloop-{secrets.token_hex(16)}")
            self.memory = mmap.mmap(-1, size, tagname=self.handle)
        else:
            self.handle = _nameless_file(size) if handle is None else int(handle)
            self.descriptors = [self.handle]
            self.memory = mmap.mmap(self.handle, size)
        if handle is None:
            self.memory.write(bytes(size))  # so that the audio thread meets no page faults

    def release(self) -> None:
        """No further child can open it. The memory lives as long as arrays use it."""
        while self.descriptors:
            os.close(self.descriptors.pop())


def _nameless_file(size: int) -> int:
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("phaseloop")
    else:
        with tempfile.TemporaryFile(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, size)
    return descriptor
