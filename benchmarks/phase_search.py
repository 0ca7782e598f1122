"""The search beside the eight-phase protocol, on the same simulated brains."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from benchmarks.common import print_table
from tests.support.searches import Brain, eight_phases, search

SIZES, EACH, MORE_NULLS = (0, 0.25, 0.5, 0.75, 1), 40, 160
MINUTES = (2, 5, 9.7, 13.1, 26.7, 53.4)


def _by_minute(course: list[tuple[float, float]], brain: Brain) -> list[float]:
    times_s, phases_deg = np.transpose(course)
    places = np.searchsorted(times_s, 60 * np.array(MINUTES), "right") - 1
    return [brain.miss_deg(phases_deg[place]) if place >= 0 else np.nan for place in places]


def _try(seed: int, size: float) -> dict[str, Any]:
    found, course = search(brain := Brain(seed, size), seed=seed)
    return {
        "size": size,
        "claimed": bool(found.confirmation and found.confirmation.confirmed),
        "minutes": course[-1][0] / 60,
        "search": _by_minute(course, brain),
        "eight": _by_minute(eight_phases(Brain(seed, size), seed), brain) if size else [],
    }


def _errors(runs: list[dict[str, Any]], key: str) -> list[str]:
    return [f"{own:.1f}°" if np.isfinite(own) else "" for own in np.mean([r[key] for r in runs], 0)]


if __name__ == "__main__":
    sizes = [*np.repeat(SIZES, EACH), *[0] * MORE_NULLS]
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(_try, range(1000, 1000 + len(sizes)), sizes))
    groups = {f"{size:.0%}": [own for own in runs if own["size"] == size] for size in SIZES}
    effects = {name: own for name, own in groups.items() if own[0]["size"]}
    effects["All four"] = [own for own in runs if own["size"]]
    rows = [
        [name, protocol, *_errors(own, key)]
        for name, own in effects.items()
        for protocol, key in (("`search`", "search"), ("`eight_phase`", "eight"))
    ]
    print_table(["Effect", "Protocol", *(f"{own:.0f} min" for own in MINUTES)], rows)
    rows = [
        [name, len(own), sum(run["claimed"] for run in own)]
        + [f"{measure([run['minutes'] for run in own]):.1f}" for measure in (np.mean, np.max)]
        for name, own in groups.items()
    ]
    print_table(["Effect", "Brains", "Confirmed", "Mean minutes", "Most minutes"], rows)
