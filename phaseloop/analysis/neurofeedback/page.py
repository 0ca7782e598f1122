"""The page of a participant or a study."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from phaseloop.analysis import ALPHA
from phaseloop.analysis.neurofeedback import plots, relations, statistics, verdict
from phaseloop.analysis.neurofeedback.sessions import FeedbackData
from phaseloop.analysis.pages.bundle import Bundle

_MEASURES = {
    "rate_hz": "bursts a second",
    "duration_s": "time in bursts (s)",
    "power_db": "power (dB)",
}
_BANDS = {"beta": "Beta", "below": "8 Hz below", "above": "8 Hz above"}
_WINDOWS = {"feedback": "during feedback", "precue": "in the 2 s before the cue"}
_INTERVAL = {"95% CI": "{low:+.3g} to {high:+.3g}", "p": "{p:.2g}"}
_EFFECTS = {"Measure": "{measure}", "n": "{n}", "Training": "{training:.3g}"}
_EFFECTS |= {"No training": "{no_training:.3g}", "Difference": "{difference:+.3g}", **_INTERVAL}
_ANOVA = {"Measure": "{measure}", "Effect": "{effect}", "F": "F({df1}, {df2}) = {F:.2f}"}
_ANOVA |= {"p": "{p:.2g}", "Partial η²": "{partial_eta_squared:.2f}"}
_POST_HOC = {"Measure": "{measure}", "Contrast": "{contrast}", "Difference": "{difference:+.3g}"}
_POST_HOC |= {"t": "{t:.2f}", "p, Bonferroni": "{p_bonferroni:.2g}"}
_POST_HOC["Bootstrap p, Bonferroni"] = "{bootstrap_p_bonferroni:.2g}"
_MODELS = {"Group": "{group}", "Outcome": "{outcome}", "Term": "{term}", "Trials": "{trials}"}
_MODELS |= {"Slope": "{slope:+.3g}", "p": "{robust_p:.2g}"}
_MODELS |= {"The model's own 95% CI": _INTERVAL["95% CI"], "Its p, which is too small": "{p:.2g}"}
_CORRELATIONS = {"Within": "{within}", "Of": "{x}", "With": "{y}", "n": "{n}", "r": "{r:+.2f}"}
_CORRELATIONS |= {"p": "{p:.2g}", "p by hemisphere": "{paper_p:.2g}"}
_PRESENTED = {"Contrast": "{contrast}", "n": "{n}", "Difference": "{difference:+.3g}", **_INTERVAL}
_WORKLOAD = {"Scale": "{scale}", "Real": "{real:.0f}", "Sham": "{sham:.0f}", **_INTERVAL}
_LEARNING = {
    "score": ("learning", "The gain in final height.", "Training − no training"),
    "reaction_ms": (
        "learning_reaction",
        "The change in reaction time.",
        "Training − no training (ms)",
    ),
}


def _bursts(bundle: Bundle, data: FeedbackData) -> None:
    bundle.heading("Beta power and bursts")
    methods = " ".join({own.method: None for own in data.sessions if own.method})
    bundle.chart("maps", plots.maps(data.recorded_groups), f"The trained channel. {methods}")
    for site in {site: None for own in data.sessions for site in own.sites if site}:
        figure = plots.maps(data.recorded_groups, site)
        bundle.chart(f"maps_{site.replace(' ', '_')}", figure, f"{site.capitalize()}.")
    for window, when in _WINDOWS.items():
        rows = [
            {f"{window}_{band}_{name}": f"{label}: {unit}" for name, unit in _MEASURES.items()}
            for band, label in _BANDS.items()
            if data.trials[f"{window}_{band}_rate_hz"].notna().any()
        ]
        if rows:
            caption = f"Bursts and power {when}, with mean ± SEM."
            bundle.chart(f"bursts_{window}", plots.measures(data.trials, rows), caption)


def _movement(bundle: Bundle, trials: pd.DataFrame) -> None:
    titles = {"reaction_ms": "Reaction time (ms)", "paper_reaction_ms": "By He 2020's rule (ms)"}
    titles["emg"] = "Rectified EMG during feedback"
    if row := {name: title for name, title in titles.items() if trials[name].notna().any()}:
        bundle.heading("Movement")
        counts = trials["excluded"][trials["excluded"] != ""].value_counts()
        excluded = ", ".join(f"{count} {why}" for why, count in counts.items()) or "none"
        caption = f"Mean ± SEM. Trials without a reaction time: {excluded}."
        bundle.chart("movement", plots.measures(trials, [row]), caption)


def _learning(bundle: Bundle, trials: pd.DataFrame) -> None:
    for measure, (name, caption, label) in _LEARNING.items():
        table = statistics.learning(trials, measure)
        if max(table["run"].nunique(), table["session"].nunique()) > 1:
            if measure == "score":
                bundle.heading("Learning")
            bundle.chart(name, plots.learning(table, label), caption)
        if len(table) or measure == "score":
            bundle.attach_table(name, table)


def _across_hemispheres(bundle: Bundle, trials: pd.DataFrame) -> pd.DataFrame:
    points = relations.hemisphere_points(trials)
    if len(table := relations.correlations(points)):
        bundle.heading("Across hemispheres")
        drawn = points["x"].str.contains("duration_s|score")
        if drawn.any():
            caption = (
                "A dot is one hemisphere's mean; sham is orange, and only in left against right."
            )
            bundle.chart("hemispheres", plots.scatters(points[drawn]), caption)
        bundle.attach_table("hemispheres", points)
    return table


def _statistics(bundle: Bundle, tables: dict[str, pd.DataFrame]) -> None:
    bundle.heading("Statistics")
    bundle.paragraph(f"An effect is claimed at p < {ALPHA:g}.", "note")
    for name, columns, title in (
        ("effects", _EFFECTS, "Training against no training"),
        ("anova", _ANOVA, "Mixed ANOVA: condition × group"),
        ("post_hoc", _POST_HOC, "Post hoc tests"),
        ("models", _MODELS, "Mixed models"),
        ("correlations", _CORRELATIONS, "Correlations across hemispheres"),
        ("presented", _PRESENTED, "Sham: the ball as presented, and recalculated from the EEG"),
        ("workload_tests", _WORKLOAD, "NASA-TLX: real against sham"),
    ):
        if len(table := tables.get(name, pd.DataFrame())):
            bundle.show_table(table, columns, title)
            bundle.attach_table(name, table)


def _first_screen(bundle: Bundle, data: FeedbackData, tables: dict[str, pd.DataFrame]) -> None:
    trials, effects = data.trials, tables["effects"]
    if "anova" in tables:
        bundle.conclude(verdict.between_groups(tables["anova"], tables["post_hoc"]))
        if len(real := trials[trials["group"] == "real"]):
            effects = statistics.condition_effects(real)
            bundle.paragraph("With real feedback:")
    bundle.findings["effect"], sentence = verdict.training(effects)
    bundle.conclude(sentence)
    for sentence in verdict.details(effects):
        bundle.conclude(sentence)
    in_doubt, sentence = verdict.muscle_check(effects, trials)
    bundle.warn(sentence) if in_doubt else bundle.paragraph(sentence)
    people, void = trials["participant"].nunique(), trials["excluded"].eq("void").sum()
    bundle.findings |= {"participants": people, "trials": len(trials), "blind": data.blind}
    bundle.paragraph(
        f"{len(trials)} trials, {void} of them void, of {people} participant{'s' * (people > 1)}. "
        "Heights follow from each participant's own signal, whatever the screen showed."
        + " The study is blind, so real and sham are not told apart."
        * data.blind
    )
    if lacking := len(trials) - void - sum(len(own.recorded) for own in data.sessions):
        bundle.warn(
            f"{lacking} trials are in no recording that was found, so they lack bursts, maps, EMG "
            "and the paper's reaction time. Name the folder with --recordings."
        )


def feedback_report(name: str, data: FeedbackData, notes: Sequence[str]) -> Bundle:
    bundle, trials = Bundle(f"Neurofeedback: {name}", "neurofeedback"), data.trials
    tables = {"effects": statistics.condition_effects(trials)}
    if trials["participant"].nunique() > 1:
        tables["models"] = pd.concat(
            statistics.mixed_models(own).assign(group=group)
            for group, own in trials.groupby("group")
        )
        if trials["group"].ne("").all():
            tables["anova"] = statistics.mixed_anova(trials)
            tables["post_hoc"] = statistics.post_hoc_tests(trials)
            tables["presented"] = relations.presented(trials)
            tables["workload_tests"] = relations.workload_tests(data.workload)
    _first_screen(bundle, data, tables)
    for note in notes:
        bundle.warn(note)
    if len(data.paths):
        bundle.heading("The ball")
        bundle.chart("ball", plots.ball(trials, data.paths), "The ball's height, with mean ± SEM.")
    if data.recorded_groups:
        _bursts(bundle, data)
    _movement(bundle, trials)
    _learning(bundle, trials)
    tables["correlations"] = _across_hemispheres(bundle, trials)
    if len(data.workload):
        bundle.heading("Workload")
        bundle.chart("workload", plots.workload(data.workload), "NASA-TLX, with mean ± SEM.")
        bundle.attach_table("workload", data.workload)
    _statistics(bundle, tables)
    for title, table in (("trials", trials), ("paths", data.paths)):
        bundle.attach_table(title, table)
    return bundle
