"""The state of kernels. A record is declared once, for numpy, numba and the type checker."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    TypeVar,
    cast,
    get_args,
    get_type_hints,
    overload,
)

import numpy as np
from numpy.typing import DTypeLike

from oscilltrack.kernels.compiled import Array

CACHE_LINE = 64
Float32 = Annotated[float | np.floating[Any], "f4"]
Int32 = Annotated[int, "i4"]
_PLAIN = {int: "i8", float: "f8", complex: "c16", bool: "?"}

_Item = TypeVar("_Item")
_Kind = TypeVar("_Kind", bound="Record")

if TYPE_CHECKING:
    _Scalar = object
else:
    _Scalar = np.void


class Record(_Scalar):
    """One element of a structured array, changed in place. Its fields are its annotations:

    a number, another record, `Annotated[Array, dtype, shape]` or `Annotated[Records[kind], count]`.
    """

    layout: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = get_type_hints(cls, include_extras=True)
        del fields["layout"]
        formats, offsets, size = list(map(_format, fields.values())), [], 0
        steps = [_alignment(part) for part in formats]
        for part, step in zip(formats, steps, strict=True):
            offsets.append(size + -size % step)
            size = offsets[-1] + part.itemsize
        size += -size % max(steps)
        places: Any = {
            "names": list(fields),
            "formats": formats,
            "offsets": offsets,
            "itemsize": size,
        }
        cls.layout = np.dtype((cls, np.dtype(places, align=True)))
        for name in fields:
            setattr(cls, name, _attribute(name))


class Records(np.ndarray[Any, Any], Generic[_Item]):
    """To the type checker, a structured array whose elements have this type."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, index: int | np.integer[Any]) -> _Item: ...
        @overload
        def __getitem__(self, index: str) -> Array: ...
        @overload
        def __getitem__(self, index: slice | Array) -> Records[_Item]: ...
        def __getitem__(self, index: object) -> object: ...
        def __iter__(self) -> Iterator[_Item]: ...  # type: ignore[override]


def _format(hint: type) -> np.dtype[Any]:
    if not get_args(hint):
        return hint.layout if issubclass(hint, Record) else np.dtype(_PLAIN[hint])
    kind, *layout = get_args(hint)
    if not isinstance(layout[0], str):
        layout.insert(0, get_args(kind)[0].layout)
    return np.dtype(tuple(layout) if layout[1:] else layout[0])


def _alignment(part: np.dtype[Any]) -> int:
    """Large fields start on a cache line: vector loads and stores that straddle two are slow."""
    return CACHE_LINE if part.itemsize >= CACHE_LINE else 8 if part.names else part.alignment


def _attribute(name: str) -> property:
    return property(itemgetter(name), lambda own, value: own.__setitem__(name, value))


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """`np.zeros`, starting on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def records(kind: type[_Kind], count: int) -> Records[_Kind]:
    """`count` zeroed records."""
    return cast("Records[_Kind]", aligned_zeros(count, kind.layout))


def record_grid(kind: type[_Kind], rows: int, columns: int) -> Records[Records[_Kind]]:
    return cast("Records[Records[_Kind]]", aligned_zeros((rows, columns), kind.layout))


def new(kind: type[_Kind]) -> _Kind:
    """One zeroed record."""
    return records(kind, 1)[0]
