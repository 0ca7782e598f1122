"""Opening neo's readers on files that it would stumble over, or pass over in silence."""

from __future__ import annotations

import re
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from phaseloop.errors import UserError, needing
from phaseloop.recordings.base import in_order

if TYPE_CHECKING:
    from neo.rawio.baserawio import BaseRawIO

SPIKEGLX_FILE = re.compile(r"(?i)[^.].*\.(ap|lf|nidq|obx)\.(bin|meta)")
_NEURALYNX_HEADER, _NEURALYNX_RECORDS = 16_384, {".ncs": 1044, ".nev": 184}


def _parsed(system: str, path: Path, **options: object) -> BaseRawIO:
    readers = needing("neo.rawio", f"Reading {path.name}")
    reader = getattr(readers, f"{system}RawIO")(str(path), **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            reader.parse_header()
        except ValueError as error:
            if "not a multiple of the data-type size" not in str(error):
                raise
            raise UserError(f"{path.resolve()} is cut short in a record. Copy it again.") from None
    return reader


def _cut_short(path: Path) -> UserError:
    return UserError(
        f"{path} is cut short in a record. Copy it again, or move it away to read the other files."
    )


def _neuralynx(folder: Path) -> tuple[BaseRawIO, list[str]]:
    names, notes = [], []
    for own in in_order(folder.iterdir()):
        if own.name[0] != "." and (record := _NEURALYNX_RECORDS.get(own.suffix.lower())):
            size = own.stat().st_size - _NEURALYNX_HEADER
            if size > 0 and size % record:
                raise _cut_short(own)
            if size > 0:
                names.append(own.name)
            elif size < 0 or own.suffix.lower() == ".ncs":
                notes.append(own.name)
    if not any(name.lower().endswith(".ncs") for name in names):
        raise UserError(f"The .ncs files in {folder} hold no samples. Copy them again.")
    listed = ", ".join(notes[:4]) + " and more" * (len(notes) > 4)
    reader = _parsed("Neuralynx", folder, include_filenames=names, gap_tolerance_ms=0.1)
    return reader, [f"{listed}: empty, and left out."] if notes else []


def _spikeglx(path: Path) -> tuple[BaseRawIO, list[str]]:
    folder, lone, pairs = path if path.is_dir() else path.parent, {}, 0
    for own in in_order(folder.rglob("*")):
        if own.suffix == ".meta" or SPIKEGLX_FILE.fullmatch(own.name):
            data, meta = own.with_suffix(".bin"), own.with_suffix(".meta")
            if absent := next((one for one in (data, meta) if not one.is_file()), None):
                lone[own] = f"{own.name} cannot be read without {absent.name}, spelt just so."
            elif data.stat().st_size % 2:
                raise _cut_short(data)
            else:
                pairs += 1
    if lone and (path in lone or not pairs):
        raise UserError(f"{lone.get(path) or next(iter(lone.values()))} Put that beside it.")
    return _parsed("SpikeGLX", folder), list(lone.values()) if path.is_dir() else []


def open_reader(path: Path, system: str) -> tuple[BaseRawIO, list[str]]:
    """The reader, and notes on the files that it leaves out."""
    if system == "Neuralynx":
        return _neuralynx(path)
    if system == "SpikeGLX":
        return _spikeglx(path)
    if system != "Intan":
        return _parsed(system, path), []
    # neo knows only a suffix in lower case. It maps the file, so the link may go.
    if (lower := path.with_suffix(path.suffix.lower())).exists() and lower.samefile(path):
        return _parsed(system, lower), []
    with tempfile.TemporaryDirectory() as folder:
        (link := Path(folder, lower.name)).symlink_to(path.resolve())
        return _parsed(system, link), []
