"""What `process()` runs: compiled code that neither allocates, raises nor waits."""

from pathlib import Path

from oscilltrack.kernels.compiled import KERNEL_FOLDER, compiler

kernel = compiler(Path(__file__).parent, KERNEL_FOLDER)
