"""The sleep presets on a scored night, and the memory that ten hours take."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.common import print_table, signals_folder
from tests.support.endurance import kept_through_a_night
from tests.support.nights import score_night

COLUMNS = {
    "Pulses": "{pulses}",
    "Sham triggers": "{sham}",
    "Error": "{error_deg:.1f}°",
    "Within ±90°": "{right_half:.0%}",
    "In N2 or N3": "{in_n2_n3:.1%}",
    "A minute there": "{per_minute:.1f}",
}

if __name__ == "__main__":
    found = {own: score_night(signals_folder(), own) for own in ("slow_oscillation", "spindle")}
    rows = (
        [f"`{name}`", *(own.format_map(found[name]) for own in COLUMNS.values())] for name in found
    )
    print_table(["Preset", *COLUMNS], rows)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (early, some), (late, many) = kept_through_a_night(Path(folder), [1, 10])
    print(
        f"On a simulated night, the helper gained {(late - early) / 1000:.0f} kB from "
        f"the first hour to the tenth, over {many - some} pulses."
    )
