"""The files that `replay` and `demo` leave in their folder."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from phaseloop.calibration_file import write_calibration
from phaseloop.helper.reasons import EXPLANATIONS
from phaseloop.journal import finite
from phaseloop.node.kernels.codes import Reason
from phaseloop.outcome import FORMAT_VERSION, Outcome
from phaseloop.reports import plots
from phaseloop.reports.bank_check import add_bank_check
from phaseloop.reports.page import Page
from phaseloop.settings import DECLARATIONS
from phaseloop.settings.validation import show
from phaseloop.tables import write_table

_PULSE_COLUMNS = ("sample", "target_deg", "phase_deg", "amplitude", "expected_error_deg")
_BURST_COLUMNS = ("peak", "frequency_hz", "threshold", "channel", "band")


def write_results(outcome: Outcome, folder: Path, title: str, traces: bool = False) -> Path:
    """Write the tables, the summary and the report, and return the report's path."""
    folder.mkdir(parents=True, exist_ok=True)
    # Only what was known when the pulse left: a longer recording changes no row.
    pulses = (
        [f"{time_s:.6f}", *(pulse[column] for column in _PULSE_COLUMNS)]
        for time_s, pulse in zip(outcome.landings_s, outcome.pulses, strict=True)
    )
    write_table(folder / "pulses.csv", ["time_s", *_PULSE_COLUMNS], pulses)
    landings = (
        [f"{time_s:.6f}", finite(degrees, 1)]
        for time_s, degrees in zip(outcome.landings_s, outcome.landed_deg, strict=True)
    )
    write_table(folder / "landings.csv", ["time_s", "landed_deg"], landings)
    bursts = (
        [f"{onset_s:.6f}", f"{offset_s:.6f}", *(burst[column] for column in _BURST_COLUMNS)]
        for (onset_s, offset_s), burst in zip(outcome.burst_spans_s, outcome.bursts, strict=True)
    )
    write_table(folder / "bursts.csv", ["onset_s", "offset_s", *_BURST_COLUMNS], bursts)
    (folder / "summary.json").write_text(json.dumps(outcome.summary, indent=2) + "\n")
    if baseline := outcome.engine.supervisor.calibrator.baseline:
        with (folder / "calibration.npz").open("wb") as file:
            write_calibration(file, outcome.setup, baseline)
    if traces:
        _write_traces(outcome, folder / "traces.npz")
    else:  # an earlier run's would pass for this one's
        (folder / "traces.npz").unlink(missing_ok=True)
    _report(outcome, title).save(folder / "report.html")
    return folder / "report.html"


def _write_traces(outcome: Outcome, path: Path) -> None:
    estimate = outcome.frames["estimate"].astype(complex)
    np.savez(
        path,
        time_s=outcome.frames["sample"] / outcome.setup.rate_hz,
        phase_deg=(np.angle(estimate, deg=True) + 360) % 360,
        amplitude=np.abs(estimate),
        burst_level=outcome.frames["level"],
        version=FORMAT_VERSION,
    )


def _report(outcome: Outcome, title: str) -> Page:
    page, summary, settings = Page(title), outcome.summary, outcome.setup.settings
    page.paragraph(outcome.verdict, "lead")
    for warning in outcome.warnings:
        page.paragraph(warning, "warning")
    if summary["error_deg"] is not None:
        page.figure(plots.landing_figure(outcome), "Landing phases and pulse-triggered average")
        removed = ", with the pulses' response removed" if outcome.removal else ""
        page.paragraph(
            f"Phase is measured afterwards, with a zero-phase filter of {settings.phase.band}, at "
            f"the moment each pulse lands{removed}. "
            f"The bias is {round(summary['bias_deg']):+d}° (plus is late)."
        )
    if outcome.calibration:
        expected_deg = outcome.calibration["expected_error_deg"]
        page.paragraph(f"The baseline predicted an error of {expected_deg:.0f}°.")
    if np.isfinite(outcome.signal).sum() >= outcome.frame_rate_hz:
        page.heading("The signal")
        page.figure(plots.signal_figure(outcome), "Spectrum, and an excerpt with its pulses")
    if outcome.calibration:
        page.heading("Bursts")
        lengths = (
            f", lasting {summary['burst_median_ms']:.0f} ms (median)" if outcome.bursts else ""
        )
        page.paragraph(
            f"The {settings.burst.method} method found {summary['bursts']} bursts, "
            f"{summary['bursts_per_s']:.2f} a second{lengths}. They took up "
            f"{summary['burst_share']:.0%} of the time after the baseline. "
            f"{summary['void_bursts']} more were cut short by a fault or the veto and do not count."
        )
    if outcome.bursts:
        page.figure(plots.burst_figure(outcome), "Burst level, durations and frequencies")
    add_bank_check(page, outcome)
    if summary["refusals"]:
        page.heading("Triggers that gave no pulse")
        page.table((n, EXPLANATIONS[Reason[why.upper()]]) for why, n in summary["refusals"].items())
    page.table(((key, show(settings.value(key))) for key in DECLARATIONS), "Settings")
    return page
