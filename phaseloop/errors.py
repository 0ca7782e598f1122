"""The error that users see."""

from __future__ import annotations

import importlib
from types import ModuleType


class UserError(ValueError):
    """Bad input. The message names the cause and the remedy."""


def needing(module: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to get it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError):  # the second: it lacks a library of its own
        raise UserError(f"{purpose} takes {package}. Run `pip install {package}`.") from None
