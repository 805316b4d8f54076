"""One self-contained HTML page. All text is escaped here, and only here."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 1100px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 1.5em; border-bottom: 1px solid #d8dde4 }
p { color: #566070; margin: .4em 0 } li { margin: .25em 0 } img { width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2em 1.5em .2em 0; border-bottom: 1px solid #eceff3 }
"""


def label(text: str) -> str:
    """Users' text for a plot, where a dollar would start maths and a leading underscore would hide it."""
    return " " * text.startswith("_") + text[:40].replace("$", r"\$")


def figure(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, and a 2D array of its axes."""
    canvas = Figure(figsize=(11, height_in), constrained_layout=True)
    axes = canvas.subplots(rows, columns, squeeze=False, **options)
    for plot in axes.flat:
        plot.grid(alpha=0.25)
    return canvas, axes


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def bullets(self, items: Iterable[str]) -> None:
        self._parts.append("<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def line(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        self._parts.append("<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>")

    def picture(self, title: str, caption: str, canvas: Figure) -> None:
        png = io.BytesIO()
        canvas.savefig(png, format="png", dpi=120, metadata={"Software": None})
        self.heading(title)
        self.text(caption)
        self._parts.append(
            f'<img alt="{escape(title)}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
        )

    def html(self) -> str:
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += f"<title>{self._title}</title><style>{_STYLE}</style>"
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n'
            + "\n".join(self._parts)
            + "\n</body></html>\n"
        )
