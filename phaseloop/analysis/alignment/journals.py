"""Where a recording's journal may be."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from xml.etree import ElementTree

from phaseloop.analysis.alignment.timeline import start_time
from phaseloop.journal import FORMAT, parse_entries, sound
from phaseloop.recordings import Recording
from phaseloop.settings import settings_path

_LEVELS_UP = 7
_LONGEST_FIRST_LINE = 1 << 20


class Candidate(NamedTuple):
    path: Path
    started: datetime | None


def _script_folders(chain: Path) -> Iterator[Path]:
    """The GUI saves its signal chain with each recording, and that names the plugin's script."""
    with contextlib.suppress(OSError, ElementTree.ParseError):
        for element in ElementTree.parse(chain).iter():
            if script := element.get("script_path"):
                yield Path(PureWindowsPath(script).as_posix()).parent


def _files_in(places: Iterable[Path]) -> Iterator[Path]:
    for place in places:
        with contextlib.suppress(OSError):
            if place.is_file():
                yield place
            yield from sorted([*place.glob("*.jsonl"), *place.glob("journals/*.jsonl")])


def usual_places(recording: Recording) -> list[Path]:
    """The recording's folder and those above it, the plugin's rig, and the present one."""
    start = recording.path.resolve()
    above = [folder for folder in (start, *start.parents)[:_LEVELS_UP] if folder.is_dir()]
    chains = [chain for folder in above[:3] for chain in folder.glob("settings*.xml")]
    scripts = [folder for chain in chains for folder in _script_folders(chain)]
    return [*above, *scripts, settings_path(Path()).parent]


def find_journals(places: Iterable[Path], rate_hz: float) -> list[Candidate]:
    """Those of a stream with this rate, among files and folders. Of copies, the fullest."""
    found: dict[bytes, Candidate] = {}
    for path in sorted(set(_files_in(places)), key=lambda own: (own.stat().st_size, str(own))):
        with contextlib.suppress(OSError), path.open("rb") as file:
            first_line = file.readline(_LONGEST_FIRST_LINE)
            for start in sound(parse_entries([first_line])[0], "start"):
                if start.get("format") == FORMAT and math.isclose(
                    start["rate_hz"], rate_hz, rel_tol=1e-4
                ):
                    found[first_line.strip()] = Candidate(path, start_time(start))
    return sorted(found.values(), key=lambda own: own.path.name)
