"""Writing CSV tables."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterable, Sequence
from pathlib import Path


def as_text(words: str) -> str:
    """Keep a spreadsheet from running a person's words as a formula."""
    return f"'{words}" if words.lstrip().startswith(("=", "+", "-", "@")) else words


def write_table(
    path: Path,
    columns: Sequence[str],
    rows: Iterable[Sequence[object]],
    encoding: str = "utf-8",
    delimiter: str = ",",
) -> None:
    """The file is replaced whole, or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", newline="", encoding=encoding, errors="replace") as file:
            csv.writer(file, delimiter=delimiter, lineterminator="\n").writerows([columns, *rows])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
