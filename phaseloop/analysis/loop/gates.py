"""When the state gates and leases were open."""

from __future__ import annotations

from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.pages.page import BLUE, ORANGE, Page, new_figure
from phaseloop.helper.gates.spans import Spans


def open_shares(spans_s: Spans, duration_s: float) -> dict[str, float]:
    return {
        name: round(sum(stop - start for start, stop in own) / duration_s, 4)
        for name, own in spans_s.items()
    }


def add_gates(page: Page, spans_s: Spans, pulses_s: Array, duration_s: float) -> None:
    page.heading("The gates")
    shares = open_shares(spans_s, duration_s)
    rows = ((name, f"{shares[name]:.0%}", len(own)) for name, own in spans_s.items())
    page.table(rows, header=("Gate", "Share of the time open", "Openings"))
    figure = new_figure(height=1.1 + 0.35 * len(spans_s))
    axes = figure.subplots()
    unit, unit_s = ("min", 60) if duration_s > 300 else ("s", 1)
    for row, own in enumerate(spans_s.values()):
        bars = [(start / unit_s, (stop - start) / unit_s) for start, stop in own]
        axes.broken_barh(bars, (row - 0.35, 0.7), color=BLUE, lw=0)
    last = len(spans_s)
    axes.vlines(pulses_s / unit_s, last - 0.35, last + 0.35, ORANGE, lw=0.5, rasterized=True)
    axes.set_yticks(range(last + 1), [*spans_s, "pulses"], parse_math=False)
    axes.set(xlabel=unit, xlim=(0, duration_s / unit_s), ylim=(last + 0.6, -0.6))
    page.chart("gates", figure, "When each gate was open, and the pulses.")
