"""A self-contained HTML page. All text is escaped here."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from phaseloop.system.replacing import replace_file

BLUE, ORANGE, GREY = "#1769aa", "#d9680f", "#8a939c"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d242b; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin: 2rem 0 .5rem }
.lead { font-size: 1.2rem }
.warning { background: #fff3e0; border-left: 4px solid #d9680f; padding: .5rem 1rem }
table { border-collapse: collapse; margin-bottom: 1.2rem } img { max-width: 100% }
td, th { padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e3e7ea; vertical-align: top;
  text-align: left; font-variant-numeric: tabular-nums }
th { vertical-align: bottom } th, thead ~ tbody { font-size: .9rem }
.note { color: #56606a; font-size: .9rem; overflow-wrap: anywhere }
summary { cursor: pointer; margin-top: 2rem; font-weight: 600 }
"""


def new_figure(width: float = 10, height: float = 3.8) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str, style: str = "") -> None:
        """`style` is "lead", "warning", "note" or empty."""
        self._parts.append(f'<p class="{style}">{escape(text)}</p>')

    def table(
        self, rows: Iterable[Iterable[object]], folded_under: str = "", header: Iterable[str] = ()
    ) -> None:
        cells = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "".join(f"<tr>{row}</tr>" for row in cells)
        table = f"<table>{head and f'<thead><tr>{head}</tr></thead>'}<tbody>{body}</tbody></table>"
        if folded_under:
            table = f"<details><summary>{escape(folded_under)}</summary>{table}</details>"
        self._parts.append(table)

    def figure(self, figure: Figure, description: str) -> bytes:
        """Returns the SVG."""
        for axes in figure.axes:
            if axes.name == "rectilinear":
                axes.spines[["top", "right"]].set_visible(False)
        drawing = io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "phaseloop"}):  # the same bytes every time
            figure.savefig(drawing, format="svg", metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="{source}">')
        return drawing.getvalue()

    def chart(self, name: str, figure: Figure, caption: str) -> bytes:
        """A figure with its caption. Returns the SVG, which a `Bundle` stores under `name`."""
        drawing = self.figure(figure, caption)
        self.paragraph(caption, "note")
        return drawing

    def save(self, path: Path) -> None:
        head = f'<meta charset="utf-8"><title>{escape(self._title)}</title><style>{_STYLE}</style>'
        body = "\n".join(self._parts)
        page = f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'
        replace_file(path, page.encode(errors="replace"))
