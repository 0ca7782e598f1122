"""The figures of a participant or a study. Each group has a row; a blind study has one group."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phaseloop.analysis.neurofeedback.measures import MAP_HZ, MAP_S, MeasuredSession
from phaseloop.analysis.neurofeedback.statistics import CONDITIONS, participant_means
from phaseloop.analysis.pages.drawing import draw_mean
from phaseloop.analysis.pages.page import BLUE, GREY, ORANGE, new_figure
from phaseloop.neurofeedback.store import SCALES

_COLOURS = dict(zip(CONDITIONS, (BLUE, ORANGE), strict=True))
_MOST_PATHS = 60


def _named(group: object, text: object) -> str:
    return f"{group}: {text}".lstrip(": ").replace("_", " ").capitalize()


def _in_words(column: object) -> str:
    return _named("", re.sub("_(m?s)$", r" (\1)", str(column)))


def _draw_measure(axes: Axes, trials: pd.DataFrame, measure: str) -> None:
    """Dots are one participant's trials, lines several participants' means."""
    ticks = {}
    for index, (group, own) in enumerate(trials.groupby("group")):
        places, several = 2.5 * index + np.arange(2), trials["participant"].nunique() > 1
        means = participant_means(own, measure)
        if several:
            axes.plot(places, means.to_numpy().T, color=GREY, lw=0.7, alpha=0.7)
        for place, name in zip(places, CONDITIONS, strict=True):
            values = means[name] if several else own[measure][own["condition"] == name].dropna()
            spread = 0 if several else np.linspace(-0.2, 0.2, len(values))
            axes.plot(place + spread + 0 * values, values, ".", color=_COLOURS[name], alpha=0.4)
            axes.errorbar(
                place, values.mean(), np.asarray(values.sem()), fmt="_", color="black", ms=16
            )
            ticks[place] = f"{'train' if name == 'training' else 'none'}\n{group}".strip()
    axes.set(xticks=list(ticks), xticklabels=ticks.values(), xlim=(-0.6, max(ticks) + 0.6))


def measures(trials: pd.DataFrame, rows: Sequence[Mapping[str, str]]) -> Figure:
    """`rows` map each measure to its title."""
    figure = new_figure(max(3.3 * len(rows[0]), 5), 2.5 * len(rows))
    for panels, row in zip(
        figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        for axes, (measure, title) in zip(panels, row.items(), strict=True):
            _draw_measure(axes, trials, measure)
            axes.set_title(title, fontsize=10)
    return figure


def _draw_paths(axes: Axes, paths: pd.DataFrame) -> None:
    """The mean ends with the shortest trial, so that it is always of the same trials."""
    for condition, own in paths.groupby("condition"):
        colour = _COLOURS[str(condition)]
        trials = [trial for _, trial in own.groupby(["participant", "session", "trial"])]
        for trial in trials if len(trials) <= _MOST_PATHS else ():
            axes.plot(trial["time_s"], trial["height"], color=colour, lw=0.5, alpha=0.25)
        times_s = np.linspace(0, min(trial["time_s"].max() for trial in trials), 65)
        heights = pd.DataFrame(np.interp(times_s, t["time_s"], t["height"]) for t in trials)
        draw_mean(axes, times_s, heights.mean(), heights.sem(), colour, _named("", condition))
    axes.set(xlabel="Feedback (s)", ylim=(-2, 102))


def ball(trials: pd.DataFrame, paths: pd.DataFrame) -> Figure:
    figure, groups = new_figure(height=3.4), paths.groupby("group")
    *panels, last = figure.subplots(1, len(groups) + 1, sharey=True)
    for axes, (group, own) in zip(panels, groups, strict=True):
        _draw_paths(axes, own)
        axes.set_title(_named(group, "path"))
    panels[0].set_ylabel("Height")
    panels[0].legend(frameon=False, loc="lower left")
    _draw_measure(last, trials, "score")
    last.set_title("Final height")
    return figure


def maps(groups: Mapping[str, Sequence[MeasuredSession]], site: str = "") -> Figure:
    figure = new_figure(height=2.7 * len(groups))
    grid = figure.subplots(len(groups), 2, squeeze=False, sharex=True, sharey=True)
    extent = (MAP_S[0], MAP_S[-1], MAP_HZ[0] - 0.5, MAP_HZ[-1] + 0.5)
    for panels, (group, sessions) in zip(grid, groups.items(), strict=True):
        found = [pair for session in sessions for pair in session.maps(site)]
        for axes, condition in zip(panels, CONDITIONS, strict=True):
            if ratios := [ratio for name, ratio in found if name == condition]:
                db = (10 * np.ma.log10(np.ma.masked_invalid(ratios))).mean(0)
                image = axes.imshow(
                    db, "RdBu_r", aspect="auto", vmin=-5, vmax=5, origin="lower", extent=extent
                )
            axes.axvline(0, color="black", lw=1)
            axes.set(title=_named(group, condition))
        panels[0].set_ylabel("Hz")
    figure.colorbar(image, ax=grid, label="dB against ready")
    figure.supxlabel("From the start of feedback (s)", fontsize=10)
    return figure


def learning(table: pd.DataFrame, label: str = "Training − no training") -> Figure:
    steps = [name for name in ("run", "session") if table[name].nunique() > 1]
    figure = new_figure(5 * len(steps), 3)
    for axes, step in zip(figure.subplots(1, len(steps), squeeze=False)[0], steps, strict=True):
        for (group, own), colour in zip(table.groupby("group"), (BLUE, ORANGE), strict=False):
            by_step = own.groupby(["participant", step])["difference"].mean().groupby(step)
            means = by_step.mean()
            axes.errorbar(means.index, means, by_step.sem(), fmt="o-", color=colour, label=group)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.set(xlabel="Run" if step == "run" else "Day", xticks=sorted(table[step].unique()))
        axes.set_ylabel(label)
    if table["group"].nunique() > 1:
        figure.axes[0].legend(frameon=False)
    return figure


def scatters(points: pd.DataFrame) -> Figure:
    """A panel for each correlation among the points."""
    panels = list(points.groupby(["within", "x", "y"], sort=False))
    lines = -(-len(panels) // 3)
    figure = new_figure(height=2.7 * lines)
    for place, ((within, x, y), own) in enumerate(panels, 1):
        axes = figure.add_subplot(lines, 3, place)
        for group, some in own.groupby("group"):
            colour = ORANGE if group == "sham" else BLUE
            axes.plot(some["x_value"], some["y_value"], "o", ms=4, color=colour)
        axes.set(xlabel=_in_words(x), ylabel=_in_words(y))
        axes.set_title(_named("", within), fontsize=10)
    return figure


def workload(forms: pd.DataFrame) -> Figure:
    figure = new_figure(8, 3)
    axes, means = figure.subplots(), forms.groupby(["group", "participant"])[list(SCALES)].mean()
    for shift, (group, own) in enumerate(means.groupby("group")):
        places, colour = np.arange(len(SCALES)) + 0.2 * shift, ORANGE if group == "sham" else BLUE
        axes.errorbar(places, own.mean(), own.sem(), fmt="o", color=colour, label=group)
    axes.set(xticks=range(len(SCALES)), xticklabels=SCALES, ylim=(-3, 103), ylabel="Workload")
    if forms["group"].ne("").all():
        axes.legend(frameon=False)
    return figure
