"""What several reports draw."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections import PolarAxes
from numpy.typing import ArrayLike

from oscilltrack import Band, Spectrum
from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.pages.page import BLUE, GREY, ORANGE


def draw_phases(polar: PolarAxes, phases_deg: Array, target_deg: float = np.nan) -> None:
    """As the editor does: the peak at the top, and time running clockwise."""
    polar.set(theta_zero_location="N", theta_direction=-1)
    bins = np.radians(np.arange(0, 361, 15))
    landed = np.radians(phases_deg[np.isfinite(phases_deg)] % 360)
    polar.hist(landed, bins.tolist(), color=BLUE, edgecolor="white", lw=0.5)
    if np.isfinite(target_deg):
        polar.axvline(np.radians(target_deg), color=ORANGE, label="target")


def draw_mean(
    axes: Axes, x: Array, mean: ArrayLike, error: ArrayLike, colour: str, label: str | None = None
) -> None:
    low, high = np.subtract(mean, error), np.add(mean, error)
    axes.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
    axes.plot(x, mean, color=colour, label=label)


def draw_spectrum(axes: Axes, spectrum: Spectrum, band: Band | None) -> None:
    shown = spectrum.frequencies_hz <= max(45, 1.5 * band.edges_hz[1] if band else 0)
    shown &= spectrum.frequencies_hz >= min(1, band.edges_hz[0] if band else 1)
    hz = spectrum.frequencies_hz[shown]
    axes.plot(hz, spectrum.power_db[shown], color=BLUE)
    axes.plot(hz, spectrum.trend_db[shown], color=GREY, linestyle="--", label="1/f trend")
    if band:
        axes.axvspan(*band.edges_hz, color=ORANGE, alpha=0.15, lw=0, label="band")
    axes.set(title="Spectrum", xlabel="Hz", ylabel="dB")
    axes.legend(frameon=False)
