"""What `process()` runs: compiled code that neither allocates, raises nor waits."""

from pathlib import Path

from burstdetect.kernels import BURST_KERNEL_FOLDER
from oscilltrack.kernels.compiled import KERNEL_FOLDER, compiler

kernel = compiler(Path(__file__).parent, BURST_KERNEL_FOLDER, KERNEL_FOLDER)
