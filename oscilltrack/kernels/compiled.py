"""How kernels are compiled and how their state is laid out."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Record: TypeAlias = Any
"""One element of a structured array. Kernels change it in place."""
Array: TypeAlias = NDArray[Any]

CACHE_LINE = 64
KERNEL_FOLDER = Path(__file__).parent


def compiler(
    *folders: Path, reorder_sums: bool = False, inner: bool = False, nogil: bool = False
) -> Callable[[Callable[..., Any]], Any]:
    """Make a decorator for kernels that are built from the source files in `folders`.

    `inner` kernels compile faster, and only other kernels may call them. `nogil` is for long
    offline runs, and never for the GUI.
    """
    sources = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba's runtime takes the GIL to release an array, which freezes the GUI.
        compiled = numba.njit(
            _nrt=False,
            nogil=nogil,
            no_cfunc_wrapper=True,
            no_cpython_wrapper=inner,
            error_model="numpy",
            fastmath={"reassoc", "contract"} if reorder_sums else False,
        )(function)
        if inner:
            return compiled
        try:
            compiled.enable_caching()
        except RuntimeError:  # no writable folder: compile at each start
            return compiled
        # Numba watches only the function's own file, and would keep a callee's old code.
        compiled._cache._cache_file._source_stamp = digest
        return compiled

    return decorate


kernel = compiler(KERNEL_FOLDER)
summing_kernel = compiler(KERNEL_FOLDER, reorder_sums=True)


def record(**fields: Any) -> np.dtype[Any]:
    """A structured type. Each field is a dtype, or a (dtype, shape) pair.

    Large fields start on a cache line: vector loads and stores that straddle two are slow.
    """
    formats, offsets, size = [np.dtype(field) for field in fields.values()], [], 0
    steps = [CACHE_LINE if part.itemsize >= CACHE_LINE else part.alignment for part in formats]
    for part, step in zip(formats, steps, strict=True):
        offsets.append(size + -size % step)
        size = offsets[-1] + part.itemsize
    size += -size % max(steps)
    layout: Any = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout, align=True)


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any) -> Array:
    """`np.zeros`, starting on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def records(dtype: np.dtype[Any], count: int) -> Any:
    """`count` zeroed records whose fields are attributes."""
    return aligned_zeros(count, dtype).view(np.recarray)


def new(dtype: np.dtype[Any]) -> Record:
    """One zeroed record."""
    return records(dtype, 1)[0]


@intrinsic
def select(_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`select(condition, if_true, if_false)` for float32, without a branch.

    From `a if c else b` the compiler makes masked stores, which are several times slower, or it
    gives up vectorising.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        # Adding zero keeps the compiler from seeing that a store may leave its value unchanged.
        chosen = builder.select(*arguments)
        return builder.fadd(chosen, chosen.type(0))

    return numba.float32(numba.boolean, numba.float32, numba.float32), generate
