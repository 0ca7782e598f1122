"""Earlier pulse trains, for open-loop playback."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from phaseloop.errors import UserError
from phaseloop.helper.protocols.epochs import Epoch
from phaseloop.journal import Entry, read_journal, sound
from phaseloop.system.headings import seconds_in
from phaseloop.system.table_reading import Table

_MAX_BYTES = 200_000_000
_MARGIN_S = 0.1


def _whole_train(times_s: Iterable[float]) -> list[Epoch]:
    ordered = np.unique(list(times_s))
    if not ordered.size:
        return []
    train_s = ordered - ordered[0] + _MARGIN_S
    return [Epoch(train_s[-1] + _MARGIN_S, train_s=tuple(train_s.tolist()))]


def _all_sound(entries: list[Entry], kind: str) -> list[Entry]:
    """A train with pulses left out would be another stimulus."""
    if len(found := sound(entries, kind)) < sum(own["type"] == kind for own in entries):
        raise ValueError(kind)
    return found


def epochs_in(entries: list[Entry]) -> list[Epoch]:
    """The stimulating epochs of a journal with their pulses; without any, the whole train."""
    pulses, planned, dropped = (_all_sound(entries, kind) for kind in ("pulse", "epoch", "dropped"))
    lost = {entry["number"] for entry in dropped}
    times_s = np.array([pulse["landing_s"] for pulse in pulses if pulse["number"] not in lost])
    epochs = []
    for entry in (entry for entry in planned if entry.get("stimulating")):
        start_s, stop_s = entry["start_s"], entry["stop_s"]
        train_s = (times_s[(times_s >= start_s) & (times_s < stop_s)] - start_s).tolist()
        target_deg = entry["target_deg"] if np.isfinite(entry["target_deg"]) else None
        epochs.append(Epoch(stop_s - start_s, entry["run"], target_deg, True, tuple(train_s)))
    return epochs or _whole_train(times_s)


def _times_in_table(path: Path) -> Iterable[float]:
    table = Table(path)
    named = enumerate(table.headings or [])
    for column, heading in sorted(named, key=lambda own: own[1].lower() != "time_s"):
        if unit_s := seconds_in(heading):
            return unit_s * table.numbers(column, missing_allowed=False)
    raise UserError(f"{path} has no column time_s. Give a journal, or a pulses.csv.")


def epochs_from(path: Path) -> list[Epoch]:
    """Those of a journal, or the train of a table with a `time_s` column."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise UserError(f"{path} is over 200 MB. Play back a shorter session.")
        if path.suffix.lower() == ".jsonl":
            return epochs_in(read_journal(path).entries)
        return _whole_train(_times_in_table(path))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}. Correct protocol.playback_file.") from None
    except UserError:
        raise
    except ValueError:
        raise UserError(f"{path} is damaged. Choose another protocol.playback_file.") from None
