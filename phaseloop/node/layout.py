"""Where each record lies in the two buffers: the shared one and the parameter block."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.conditioning import WIRING
from phaseloop.node.kernels import records
from phaseloop.node.setup import Setup

Plan = Mapping[str, tuple[np.dtype[Any], int]]

_CACHE_LINE = 64
_EVENTS = 1 << 15
_FRAMES = 1 << 17
_COMMANDS = 1 << 8


def _padded(dtype: np.dtype[Any], count: int) -> int:
    return -(-dtype.itemsize * count // _CACHE_LINE) * _CACHE_LINE


def size_of(plan: Plan) -> int:
    return sum(_padded(*part) for part in plan.values())


def carve(buffer: Any, plan: Plan) -> dict[str, Array]:
    """The arrays of `plan`, one after the other in `buffer`."""
    arrays, offset = {}, 0
    for name, (dtype, count) in plan.items():
        arrays[name] = np.frombuffer(buffer, dtype, count, offset)
        offset += _padded(dtype, count)
    return arrays


def parameter_plan(setup: Setup) -> Plan:
    return {"parameters": (records.PARAMETERS, 1), "wirings": (WIRING, 1)}


def parameter_words(setup: Setup) -> Array:
    """A zeroed parameter block."""
    return np.zeros(size_of(parameter_plan(setup)) // 8, np.uint64)


def shared_plan(setup: Setup) -> Plan:
    return {
        "header": (records.HEADER, 1),
        "commands": (records.COMMAND, _COMMANDS),
        "published_words": (np.dtype(np.uint64), size_of(parameter_plan(setup)) // 8),
        "events": (records.EVENT, _EVENTS),
        "frames": (records.FRAME, _FRAMES),
    }
