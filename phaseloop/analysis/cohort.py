"""McNamara 2022's tests across animals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import scipy

import oscilltrack
from phaseloop.analysis.stimulation import SIDES
from phaseloop.analysis.subject import Subject

Test = tuple[object, ...]
_COMPARED = ("pulses_per_s", "within_45", "cv2", "tvi")
_LEAST_CONCENTRATION = 0.45


def condition_table(subjects: Sequence[Subject]) -> pd.DataFrame:
    tables = {own.name: own.conditions for own in subjects if len(own.conditions)}
    if not tables:
        return subjects[0].conditions.assign(subject="")
    return pd.concat(tables, names=["subject"]).reset_index("subject")


def _by_phase(subjects: Sequence[Subject]) -> Iterator[Test]:
    table = condition_table(subjects).query("condition == 'closed loop'")
    for side in SIDES:
        own = table.dropna(subset=["target_deg", f"{side}_db"])
        groups = [group for _, group in own.groupby("target_deg")[f"{side}_db"] if len(group) > 1]
        if len(groups) > 1 and own[f"{side}_db"].nunique() > 1:
            result = scipy.stats.kruskal(*groups)
            yield "Kruskal-Wallis", f"{side}_db by target phase", own["subject"].nunique(), *result


def _wilcoxon(name: str, differences: Sequence[float]) -> Iterator[Test]:
    known = [value for value in differences if np.isfinite(value)]
    if len(known) > 1 and any(known):
        yield "Wilcoxon", name, len(known), *scipy.stats.wilcoxon(known)


def _between_extremes(subjects: Sequence[Subject]) -> Iterator[Test]:
    """The two were chosen for their change in power, so that is not tested again."""
    pairs = [own.extremes for own in subjects if len(own.extremes)]
    if len(pairs) > 1:
        phases = np.array([own["target_deg"] for own in pairs], float).T
        lengths = [oscilltrack.rayleigh_test(own).statistic for own in phases]
        test = oscilltrack.watson_williams(*phases)
        p_value = test.p_value if np.mean(lengths) >= _LEAST_CONCENTRATION else np.nan
        name = "amplifying against suppressing phase"
        yield "Watson-Williams", name, len(pairs), test.statistic, p_value
    for measure in _COMPARED:
        differences = [own[measure].iloc[0] - own[measure].iloc[1] for own in pairs]
        yield from _wilcoxon(f"{measure}, amplifying against suppressing", differences)


def cohort_tests(subjects: Sequence[Subject]) -> pd.DataFrame:
    """Each subject counts once. `p` is NaN where a test's assumption does not hold."""
    more = [
        (own.playback["closed_loop_db"].abs() - own.playback["playback_db"].abs())
        for own in subjects
    ]
    tests = [
        *_by_phase(subjects),
        *_between_extremes(subjects),
        *_wilcoxon("size of band_db, closed loop against playback", [own.mean() for own in more]),
    ]
    return pd.DataFrame(tests, columns=["test", "of", "subjects", "statistic", "p"])
