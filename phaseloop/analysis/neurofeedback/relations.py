"""He 2020's other comparisons: across hemispheres, of what was shown, and of workload."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from phaseloop.analysis.neurofeedback.statistics import (
    CONDITIONS,
    CONTRAST,
    participant_means,
    t_contrast,
)
from phaseloop.neurofeedback.store import SCALES

_BETA = ("rate_hz", "duration_s", "rest_db")
_FEWEST_POINTS = 3


def _relations(trials: pd.DataFrame) -> Iterator[tuple[str, str, str, pd.Series, pd.Series]]:
    betas = [f"{window}_beta_{name}" for window in ("feedback", "precue") for name in _BETA]
    measures = [name for name in ("score", "reaction_ms", *betas) if name in trials]
    keys = ["condition", "participant", "group", "hemisphere"]
    means = trials.groupby(keys)[measures].mean()
    if not set(CONDITIONS) <= set(trials["condition"]):
        return
    tables = {name: pd.DataFrame(means.loc[name]) for name in CONDITIONS}
    tables["training − no_training"] = gains = tables["training"] - tables["no_training"]
    sides = gains["score"].unstack().reindex(columns=["left", "right"])
    for group, own in sides.groupby("group"):
        yield (
            f"{group!s} training − no_training".strip(),
            "left score",
            "right score",
            own["left"],
            own["right"],
        )
    for (within, table), x in itertools.product(tables.items(), measures[2:]):
        own = table.query("group != 'sham'")  # as in the paper
        for y in ("score", "reaction_ms") if x.startswith("feedback") else ("reaction_ms",):
            yield within, x, y, own[x], own[y]


def hemisphere_points(trials: pd.DataFrame) -> pd.DataFrame:
    """The points of each correlation: one for a hemisphere, or for left against right a person."""
    tables = [
        pd.DataFrame({"x_value": xs, "y_value": ys})
        .dropna()
        .reset_index()
        .assign(within=within, x=x, y=y)
        for within, x, y, xs, ys in _relations(trials)
    ]
    columns = ["within", "x", "y", "participant", "group", "hemisphere", "x_value", "y_value"]
    tables = [own for own in tables if len(own)]
    return (
        pd.concat(tables, ignore_index=True).reindex(columns=columns)
        if tables
        else pd.DataFrame(columns=columns)
    )


def _pearson(points: pd.DataFrame) -> tuple[float, float]:
    if len(points) < _FEWEST_POINTS or points.nunique().min() < 2:
        return np.nan, np.nan
    test = scipy.stats.pearsonr(*points.to_numpy(float).T)
    return float(test.statistic), float(test.pvalue)


def correlations(points: pd.DataFrame) -> pd.DataFrame:
    """`paper_p` counts hemispheres. A person's two are alike, so `p` counts participants."""
    rows, values = [], ["x_value", "y_value"]
    for key, own in points.groupby(["within", "x", "y"], sort=False):
        r, paper_p = _pearson(own[values])
        if np.isfinite(r):
            p_value = _pearson(own.groupby("participant")[values].mean())[1]
            rows.append([*key, len(own), r, p_value, paper_p])
    return pd.DataFrame(rows, columns=["within", "x", "y", "n", "r", "p", "paper_p"])


def presented(trials: pd.DataFrame) -> pd.DataFrame:
    """For the sham group, the ball that was shown and the one that their own signal gives."""
    sham, contrasts = trials[trials["group"] == "sham"], {}
    if "shown_score" in sham and len(sham):
        shown, own = (participant_means(sham, name) for name in ("shown_score", "score"))
        shown, own = shown.align(own, "inner", axis=0)
        for name, means in (("presented", shown), ("recalculated", own)):
            contrasts[f"{name}: training − no training"] = means["training"], means["no_training"]
        for name in CONDITIONS:
            contrasts[f"{name.replace('_', ' ')}: presented − recalculated"] = (
                shown[name],
                own[name],
            )
    rows = [[name, *row] for name, sides in contrasts.items() if (row := t_contrast(*sides, True))]
    return pd.DataFrame(rows, columns=["contrast", *CONTRAST])


def workload_tests(forms: pd.DataFrame) -> pd.DataFrame:
    """Real against sham on each NASA-TLX scale, by Welch's t over participants' means."""
    means = forms.groupby(["participant", "group"])[list(SCALES)].mean().reset_index()
    real, sham = (means[means["group"] == name] for name in ("real", "sham"))
    rows = [[name, *row] for name in SCALES if (row := t_contrast(real[name], sham[name], False))]
    table = pd.DataFrame(rows, columns=["scale", *CONTRAST])
    return table.rename(columns={"first": "real", "second": "sham"})
