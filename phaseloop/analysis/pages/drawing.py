"""What several reports draw."""

from __future__ import annotations

from typing import Any

import numpy as np

from oscilltrack import Band, Spectrum
from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.pages.page import BLUE, GREY, ORANGE


def draw_phases(polar: Any, phases_deg: Array, target_deg: float = np.nan) -> None:
    bins = np.radians(np.arange(0, 361, 15))
    landed = np.radians(phases_deg[np.isfinite(phases_deg)] % 360)
    polar.hist(landed, bins, color=BLUE, edgecolor="white", lw=0.5)
    if np.isfinite(target_deg):
        polar.axvline(np.radians(target_deg), color=ORANGE, label="target")


def draw_mean(axes: Any, x: Array, mean: Array, error: Array, colour: Any, **line: Any) -> None:
    axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, lw=0)
    axes.plot(x, mean, color=colour, **line)


def draw_spectrum(axes: Any, spectrum: Spectrum, band: Band | None) -> None:
    shown = spectrum.frequencies_hz <= max(45, 1.5 * band.edges_hz[1] if band else 0)
    shown &= spectrum.frequencies_hz >= 1
    hz = spectrum.frequencies_hz[shown]
    axes.plot(hz, spectrum.power_db[shown], color=BLUE)
    axes.plot(hz, spectrum.trend_db[shown], color=GREY, linestyle="--", label="1/f trend")
    if band:
        axes.axvspan(*band.edges_hz, color=ORANGE, alpha=0.15, lw=0, label="band")
    axes.set(title="Spectrum", xlabel="Hz", ylabel="dB")
    axes.legend(frameon=False)
