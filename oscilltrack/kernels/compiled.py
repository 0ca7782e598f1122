"""How kernels are compiled and how their state is laid out."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
"""One element of a structured array. Kernels change it in place."""
Array: TypeAlias = NDArray[Any]

KERNEL_FOLDER = Path(__file__).parent


def compiler(*folders: Path, reorder_sums: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Make a decorator for kernels that are built from the source files in `folders`."""
    sources = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba's runtime takes the GIL to release an array, which freezes the GUI.
        compiled = numba.njit(
            _nrt=False,
            error_model="numpy",
            fastmath={"reassoc", "contract"} if reorder_sums else False,
        )(function)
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
    """A structured type. Each field is a dtype, or a (dtype, shape) pair."""
    return np.dtype(list(fields.items()), align=True)


def records(dtype: np.dtype[Any], count: int) -> Any:
    """`count` zeroed records whose fields are attributes."""
    return np.zeros(count, dtype).view(np.recarray)


def new(dtype: np.dtype[Any]) -> Record:
    """One zeroed record."""
    return records(dtype, 1)[0]


@summing_kernel
def dot(left: Array, right: Array) -> float:
    """Dot product of two float32 vectors, over the length of `left`."""
    total = np.float32(0)
    for index in range(left.size):
        total += left[index] * right[index]
    return total  # type: ignore[return-value]
