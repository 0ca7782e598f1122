"""The report of `phaseloop calibrate`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from burstdetect import Reactivity
from burstdetect.reactivity import CENTERS_HZ, FREQUENCIES_HZ, HALF_WIDTH_HZ, MOVEMENT_S, REST_S
from oscilltrack import Band
from phaseloop.analysis.band_finding.search import CUE_S, Result
from phaseloop.analysis.pages.drawing import draw_mean, draw_spectrum
from phaseloop.analysis.pages.page import BLUE, GREY, ORANGE, Page, new_figure


def _movement_figure(found: Reactivity, rate_hz: float) -> Figure:
    figure = new_figure(height=3.2)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    span_s = (-CUE_S, found.map_db.shape[1] / rate_hz - CUE_S)
    extent = (*span_s, FREQUENCIES_HZ[0] - 0.5, FREQUENCIES_HZ[-1] + 0.5)
    image = left.imshow(
        found.map_db, "RdBu_r", aspect="auto", vmin=-6, vmax=6, origin="lower", extent=extent
    )
    figure.colorbar(image, label="dB")
    left.axvline(0, color="black", lw=1)
    left.set(title="Power against rest", xlabel="From the cue (s)", ylabel="Hz")
    left.set_xlim(REST_S[0], MOVEMENT_S[1])
    mean = found.changes_db.mean(0)
    error = found.changes_db.std(0, ddof=1) / np.sqrt(len(found.changes_db))
    draw_mean(right, CENTERS_HZ, mean, error, BLUE)
    right.axhline(0, color=GREY, lw=1)
    if found.reliable:
        right.axvspan(
            *Band(found.center_hz, HALF_WIDTH_HZ).edges_hz, color=ORANGE, alpha=0.15, lw=0
        )
    right.set(title="Change with movement ± SEM", xlabel="Centre of the band (Hz)", ylabel="dB")
    return figure


def write_band_report(path: Path, title: str, conclusion: str, results: Sequence[Result]) -> None:
    page = Page(title)
    page.paragraph(conclusion, "lead")
    for result in results:
        page.heading(result.verdict)
        if result.reactivity:
            page.figure(_movement_figure(result.reactivity, result.rate_hz), "Power around the cue")
        if result.spectrum:
            figure = new_figure(6, 3.2)
            band = Band(result.center_hz, HALF_WIDTH_HZ) if result.usable else None
            draw_spectrum(figure.subplots(), result.spectrum, band)
            page.figure(figure, "Spectrum at rest")
    path.parent.mkdir(parents=True, exist_ok=True)
    page.save(path)
