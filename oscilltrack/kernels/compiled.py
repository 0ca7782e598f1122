"""How kernels are compiled."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import uuid
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar, cast

import numba
from llvmlite.binding import ModuleRef
from llvmlite.ir import IRBuilder, Value
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUContext
from numba.core.dispatcher import Dispatcher
from numba.core.types.misc import unliteral
from numba.extending import intrinsic
from numba.misc.appdirs import AppDirs
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Intrinsic: TypeAlias = tuple[object, Callable[..., object]]
config = cast(Any, numba.config)  # its settings are made as it loads
Kernel = TypeVar("Kernel", bound=Callable[..., object])

KERNEL_FOLDER = Path(__file__).parent


_declared: list[Dispatcher] = []


class _Unbuilt(Compiler):
    """Compiles a kernel for other kernels to link, and leaves machine code to the outermost.

    Numba would optimise and build each kernel with all that it calls, again at every level.
    """

    def __init__(self, typing: object, target: CPUContext, _library: None, *more: object) -> None:
        library = _UnbuiltLibrary(target.codegen(), "kernel")
        super().__init__(typing, target, library, *more)


class _UnbuiltLibrary(JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _cache_folder(beside: Path) -> str | None:
    """The first that can be written; "" is beside the source. On Windows, numba's own search
    retries a refusal for ever."""
    for setting in (config.CACHE_DIR, "", AppDirs("numba", False).user_cache_dir):
        with contextlib.suppress(OSError):
            (probe := Path(setting or beside / "__pycache__", uuid.uuid4().hex)).mkdir(parents=True)
            probe.rmdir()
            return setting
    return None


def compiler(
    *folders: Path, reorder_sums: bool = False, nogil: bool = False
) -> Callable[[Kernel], Kernel]:
    """Make a decorator for kernels that are built from the source files in `folders`.

    `nogil` is for long offline runs, and never for the GUI.
    """
    sources = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    cache = _cache_folder(folders[0])
    # Numba's runtime takes the GIL to release an array, which freezes the GUI.
    jit = functools.partial(
        numba.njit,
        _nrt=False,
        no_cfunc_wrapper=True,
        error_model="numpy",
        fastmath={"reassoc", "contract"} if reorder_sums else False,
    )

    def decorate(function: Kernel) -> Kernel:
        compiled = jit(nogil=nogil)(function)
        linked = jit(no_cpython_wrapper=True, pipeline_class=_Unbuilt)(function)
        _declared.append(linked)
        compiled.get_overload = linked.get_overload
        # Numba would compile a copy for each constant that it is called with.
        compiled.get_call_template = lambda args, kws: linked.get_call_template(
            tuple(map(unliteral, args)), kws
        )
        if cache is not None:
            usual, config.CACHE_DIR = config.CACHE_DIR, cache
            compiled.enable_caching()
            config.CACHE_DIR = usual
            # Numba watches only the function's own file, and would keep a callee's old code.
            compiled._cache._cache_file._source_stamp = digest
        return compiled

    return decorate


def compiled_share() -> float:
    """Of the kernels imported so far. It stays 0 while all come from the cache."""
    return sum(bool(own.overloads) for own in _declared) / len(_declared)


kernel = compiler(KERNEL_FOLDER)
summing_kernel = compiler(KERNEL_FOLDER, reorder_sums=True)


@intrinsic
def select(_context: object, condition: object, if_true: object, if_false: object) -> Intrinsic:
    """`select(condition, if_true, if_false)` for float32, without a branch.

    From `a if c else b` the compiler makes masked stores, which are several times slower, or it
    gives up vectorising.
    """

    def generate(
        _context: object, builder: IRBuilder, _signature: object, arguments: list[Value]
    ) -> Value:
        # Adding zero keeps the compiler from seeing that a store may leave its value unchanged.
        chosen = builder.select(*arguments)
        return builder.fadd(chosen, chosen.type(0))

    return numba.float32(numba.boolean, numba.float32, numba.float32), generate
