"""Writing CSV tables."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from phaseloop.system.replacing import replace_file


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
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([columns, *rows])
    replace_file(path, text.getvalue().encode(encoding, errors="replace"))
