"""Fits run beside the helper's loop; in replay they run on the spot, which is deterministic."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TypeVar

Result = TypeVar("Result")


def submit(
    executor: Executor | None, work: Callable[..., Result], *arguments: object
) -> Future[Result]:
    if executor:
        return executor.submit(work, *arguments)
    done: Future[Result] = Future()
    done.set_result(work(*arguments))
    return done
