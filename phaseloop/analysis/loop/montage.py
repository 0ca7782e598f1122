"""A montage's weights, and what it gained."""

from __future__ import annotations

import numpy as np

from oscilltrack import Band
from phaseloop.analysis.pages.page import BLUE, GREY, ORANGE, Page, new_figure
from phaseloop.journal import Entry


def add_montage(page: Page, fitted: Entry, band: Band) -> None:
    """`fitted` is the journal's entry."""
    page.heading("The montage")
    alone = f"channel {fitted.get('channel')} alone"
    snrs_db = np.array([fitted["snr_db"], fitted["channel_snr_db"]], float)
    if np.isfinite(snrs_db).all():
        unseen = ", with a filter fitted to the rest" * (fitted.get("kind") == "learnt")
        page.paragraph(
            f"In the last third of the baseline{unseen}, {band} stood {snrs_db[0]:+.1f} dB over "
            f"its flanks, against {snrs_db[1]:+.1f} dB in {alone}."
        )
    figure = new_figure(height=2.8)
    weights, spectra = figure.subplots(1, 2)
    colours = [ORANGE if own == fitted.get("channel") else BLUE for own in fitted["channels"]]
    weights.bar(fitted["channels"], fitted["weights"], color=colours)
    weights.axhline(0, color=GREY, lw=0.8)
    weights.set(xlabel="Channel", ylabel="Weight")
    weights.locator_params("x", integer=True)
    for key, colour, label in (("channel_db", GREY, alone), ("montage_db", BLUE, "montage")):
        if len(fitted[key]) == len(fitted["hz"]):
            spectra.plot(fitted["hz"], fitted[key], color=colour, label=label)
    spectra.axvspan(*band.edges_hz, color=ORANGE, alpha=0.15, lw=0, label="band")
    spectra.set(xlabel="Hz", ylabel="dB re 1 µV²/Hz")
    spectra.legend(frameon=False)
    page.chart("montage", figure, "The weights, and the baseline's spectrum before and after.")
