"""The report of `tune`."""

from __future__ import annotations

import math

import pandas as pd
from matplotlib.figure import Figure

from phaseloop.analysis.pages.bundle import Bundle
from phaseloop.analysis.pages.drawing import draw_spectrum
from phaseloop.analysis.pages.page import BLUE, GREY, ORANGE, new_figure
from phaseloop.analysis.tuning.search import ESTIMATORS, Trial, Tuning, trial_table
from phaseloop.settings.validation import show

_COLUMNS = {
    "Estimator": "{estimator}",
    "Band": "{center_hz:g} ± {half_width_hz:g} Hz",
    "Gate": "{gate}",
    "Output": "{mode}",
    "Block": "{block_ms:g} ms",
    "Error, choosing": "{choosing_error_deg:.1f}°",
    "Error, checking": "{checking_error_deg:.1f}°",
    "Pulses a second": "{checking_pulses_per_s:.1f}",
}


def _result(trial: Trial) -> str:
    if math.isnan(trial.error_deg[1]):
        return "too few pulses to score"
    return f"an error of {trial.error_deg[1]:.1f}° at {trial.pulses_per_s[1]:.1f} pulses a second"


def _conclude(bundle: Bundle, tuning: Tuning) -> None:
    present, best = _result(tuning.present), _result(tuning.best)
    if named := ", ".join(f"{key} = {show(value)}" for key, value in tuning.changes.items()):
        bundle.conclude(f"Set {named}.")
        bundle.conclude(f"On unseen data that gives {best}; the present settings give {present}.")
        return
    bundle.conclude(f"Keep the present settings. On unseen data they give {present}.")
    if tuning.best is not tuning.present:
        bundle.paragraph(f"Others looked better at first, but on unseen data gave {best}.")


def _trade_off(tuning: Tuning, table: pd.DataFrame) -> Figure:
    figure = new_figure(height=4.2)
    axes, spectrum = figure.subplots(1, 2, width_ratios=(3, 2))
    tried, centre = table[table["compares"] == "choice"], tuning.present.settings.phase.center_hz
    x, y = "checking_pulses_per_s", "checking_error_deg"
    for estimator, colour in zip(ESTIMATORS, (BLUE, ORANGE, GREY), strict=True):
        for center_hz, own in tried[tried["estimator"] == estimator].groupby("center_hz"):
            style, label = "o-" if center_hz == centre else "s:", f"{estimator}, {center_hz:g} Hz"
            axes.plot(x, y, style, data=own.sort_values(x), color=colour, ms=4, label=label)
    for trial, marker, label in ((tuning.present, "o", "present"), (tuning.choice, "D", "choice")):
        place = trial.pulses_per_s[1], trial.error_deg[1]
        axes.plot(*place, marker, ms=12, mfc="none", mec="black", label=label)
    axes.set(xlabel="Pulses a second", ylabel="Mean error (°)", xlim=0, ylim=0)
    axes.legend(frameon=False, fontsize="small", ncols=2)
    draw_spectrum(spectrum, tuning.spectrum, tuning.choice.settings.phase.band)
    return figure


def _blocks(table: pd.DataFrame) -> Figure:
    figure = new_figure(height=3)
    measures = {"checking_error_deg": "Mean error (°)", "checking_pulses_per_s": "Pulses a second"}
    for axes, (column, label) in zip(figure.subplots(1, 2), measures.items(), strict=True):
        for (mode, own), colour in zip(table.groupby("mode"), (BLUE, ORANGE), strict=True):
            axes.plot(own["block_ms"], own[column], "o-", color=colour, label=mode)
        axes.set(xlabel="Block (ms)", ylabel=label, xlim=0, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.legend(frameon=False)
    return figure


def tuning_report(name: str, tuning: Tuning) -> Bundle:
    bundle, table = Bundle(f"Settings for {name}", "tuning"), trial_table(tuning.trials)
    _conclude(bundle, tuning)
    for note in tuning.notes:
        bundle.warn(note)
    baseline_s, middle_s, end_s = tuning.borders_s
    bundle.paragraph(
        f"{tuning.channel} was fitted up to {baseline_s:.0f} s. The choice is the least error at "
        f"{tuning.least_rate:.1f} pulses a second or more, up to {middle_s:.0f} s. The figures are "
        f"from there to {end_s:.0f} s."
    )
    bundle.heading("Error against pulse rate")
    bundle.chart("trade_off", _trade_off(tuning, table), "Each point is a gate. Chance is 90°.")
    bundle.heading("Block size")
    caption = "The GUI's audio settings set the block size. timed needs a serial device."
    bundle.chart("blocks", _blocks(table[table["compares"] == "blocks"]), caption)
    bundle.heading("Width of the band")
    bundle.paragraph("Each is scored in its own band, so the width is yours to choose.")
    widths = [tuning.choice, *(own for own in tuning.trials if own.compares == "width")]
    shown = {name: _COLUMNS[name] for name in ("Band", "Error, checking", "Pulses a second")}
    bundle.show_table(trial_table(widths).sort_values("half_width_hz"), shown)
    bundle.show_table(table, _COLUMNS, "Every trial")
    bundle.attach_table("trials", table)
    bundle.findings |= {"present": tuning.present.as_row(), "choice": tuning.choice.as_row()}
    bundle.findings["changes"] = tuning.changes
    return bundle
