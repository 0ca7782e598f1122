"""Replacing files whole or not at all. Windows will not let go of one that a program has open."""

from __future__ import annotations

import contextlib
import errno
import itertools
import os
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path


def _refuse_read_only(path: Path) -> None:
    if path.exists() and not path.stat().st_mode & stat.S_IWUSR:
        raise PermissionError(errno.EACCES, "It is read-only", str(path))


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """The user knows this file, and not its draft."""
    try:
        yield
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None


def replace_file(path: Path, content: bytes) -> None:
    _refuse_read_only(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with _blaming(path):
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def replacing_files(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Gives a folder to write into. Its files then replace those in `folder`, and `outdated` go."""
    work = folder / f".{uuid.uuid4().hex[:8]}"
    new, old = work / "new", work / "old"
    moves: list[tuple[Path, Path]] = []
    try:
        with _blaming(folder):
            new.mkdir(parents=True)
            old.mkdir()
            yield new
        names = sorted(own.name for own in new.iterdir())
        leaving = [name for name in sorted({*names, *outdated}) if (folder / name).is_file()]
        for source, target, some in ((folder, old, leaving), (new, folder, names)):
            for name in some:
                with _blaming(folder / name):
                    _refuse_read_only(source / name)
                    moves.append(((source / name).rename(target / name), source / name))
    except BaseException:
        for moved, origin in reversed(moves):
            moved.rename(origin)  # if this fails too, `work` stays, with the old files in it
        shutil.rmtree(work, ignore_errors=True)
        raise
    shutil.rmtree(work, ignore_errors=True)


def backup_name(path: Path) -> str:
    names = (f"{path.name}.{number}.bak" for number in itertools.count(1))
    return next(name for name in names if not path.with_name(name).exists())
