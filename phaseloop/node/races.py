"""Surviving the GUI's two threads, which enter Python at the same time without the GIL.

As Record is pressed, the main thread asks whether the plugin has a hook while a block runs. That
question touches three things that the audio thread is using: the one thread state, Python's own
allocator, and a reference count. Any of them can end acquisition without a word, or the GUI.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

RACING_HOOKS = ("start_recording", "stop_recording", "stop_acquisition")
_RAW_DOMAIN, _OBJECT_DOMAIN = 0, 2
_SPARE_REFERENCES = 1000
_kept: list[object] = []


class _GetSet(ctypes.Structure):
    """CPython's PyGetSetDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        *((name, ctypes.c_void_p) for name in ("get", "set", "doc", "closure")),
    )


class _Allocator(ctypes.Structure):
    """CPython's PyMemAllocatorEx."""

    _fields_ = tuple(
        (name, ctypes.c_void_p) for name in ("context", "malloc", "calloc", "realloc", "free")
    )


def _api(name: str, result: type | None, *arguments: type) -> Callable[..., Any]:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def lack_hooks_silently(owner: type) -> None:
    """The AttributeError of a missing hook would surface in `process`.

    A C getter that returns NULL and sets no error says "no" just as well, also to `hasattr`.
    `PyDict_GetItem` is one, since a plugin is no dict.
    """
    getter = ctypes.cast(ctypes.pythonapi.PyDict_GetItem, ctypes.c_void_p)
    describe = _api(
        "PyDescr_NewGetSet", ctypes.py_object, ctypes.py_object, ctypes.POINTER(_GetSet)
    )
    for name in RACING_HOOKS:
        _kept.append(definition := _GetSet(name.encode(), getter))
        setattr(owner, name, describe(owner, definition))


def keep_bases_alive(owner: type) -> None:
    """Both threads count references to `__mro__`, and one lost count would free it."""
    _kept.extend([owner.__mro__] * _SPARE_REFERENCES)


def use_system_allocator() -> None:
    """For new objects, since Python's allocator is not thread-safe.

    It still does the freeing: it hands on blocks that are not its own, as it does all large ones.
    """
    get, put = (
        _api(f"PyMem_{verb}Allocator", None, ctypes.c_int, ctypes.POINTER(_Allocator))
        for verb in ("Get", "Set")
    )
    get(_RAW_DOMAIN, system := _Allocator())
    get(_OBJECT_DOMAIN, objects := _Allocator())
    if not (system.context or objects.context):  # a debugger's hooks must see every block
        objects.malloc, objects.calloc = system.malloc, system.calloc
        put(_OBJECT_DOMAIN, objects)
