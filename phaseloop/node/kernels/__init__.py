"""What `process()` runs: compiled code that neither allocates, raises nor waits."""

from pathlib import Path

from burstdetect.kernels import BURST_KERNEL_FOLDER
from oscilltrack.kernels.compiled import KERNEL_FOLDER, compiler

_SOURCES = (Path(__file__).parent, BURST_KERNEL_FOLDER, KERNEL_FOLDER)
kernel = compiler(*_SOURCES, inner=True)
entry_kernel = compiler(*_SOURCES)
"""For the few that Python calls."""
