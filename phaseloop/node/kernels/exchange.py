"""The kernel's side of shared memory: single-writer rings and the versioned parameter block."""

from __future__ import annotations

from llvmlite.ir import IRBuilder
from numba import types
from numba.extending import intrinsic

from oscilltrack.kernels.compiled import Array, Intrinsic
from phaseloop.node.kernels import kernel
from phaseloop.node.kernels.codes import Event
from phaseloop.node.kernels.records import EVENT_VALUES, Memory

NO_VALUES = (0.0,) * EVENT_VALUES


@intrinsic
def _barrier(_context: object) -> Intrinsic:
    def generate(_context: object, builder: IRBuilder, *_: object) -> None:
        builder.fence("seq_cst")

    return types.none(), generate


@kernel
def fence() -> None:
    """Keep the compiler and the processor from moving reads and writes across this point."""
    _barrier()


@kernel
def emit_values(
    memory: Memory, kind: int, code: int, sample: int, values: tuple[float, ...]
) -> None:
    header = memory.header[0]
    event = memory.events[header.events_written % memory.events.size]
    event.kind, event.code, event.sample = kind, code, sample
    for index in range(len(values)):
        event.values[index] = values[index]
    fence()
    header.events_written += 1


@kernel
def emit(memory: Memory, kind: int, code: int) -> None:
    """Report something that holds from the first sample of this block."""
    emit_values(memory, kind, code, memory.node[0].run.block_start, NO_VALUES)


@kernel
def _copy_words(source: Array, target: Array) -> None:
    for index in range(source.size):
        target[index] = source[index]


@kernel
def adopt_parameters(memory: Memory) -> bool:
    """Take the helper's newest parameters, whole. If it is writing, try again next block."""
    node, header = memory.node[0], memory.header[0]
    version = header.parameter_version
    if version == node.parameter_version or version % 2:
        return False
    fence()
    _copy_words(memory.published_words, memory.staged_words)
    fence()
    if header.parameter_version != version:
        return False
    _copy_words(memory.staged_words, memory.adopted_words)
    node.parameter_version = version
    emit(memory, Event.ADOPTED.value, version)
    return True
