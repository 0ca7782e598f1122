"""Compiled code that neither allocates nor raises, with its state in records.

A cell is one band of one channel. Cells are stored in tiles: one record holds one band of `LANES`
channels, field by field, so that loops over channels vectorise. Their bodies select instead of
branching for the same reason.
"""

from pathlib import Path

from oscilltrack.kernels.compiled import KERNEL_FOLDER, compiler

BURST_KERNEL_FOLDER = Path(__file__).parent
kernel = compiler(BURST_KERNEL_FOLDER, KERNEL_FOLDER)
summing_kernel = compiler(BURST_KERNEL_FOLDER, KERNEL_FOLDER, reorder_sums=True)
offline_kernel = compiler(BURST_KERNEL_FOLDER, KERNEL_FOLDER, nogil=True)
