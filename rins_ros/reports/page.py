"""One self-contained HTML page. All text is escaped here, and only here."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 1200px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { margin-top: 1.5em; border-bottom: 1px solid #d8dde4 }
p { color: #566070; margin: .4em 0 } li { margin: .25em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { text-align: left; vertical-align: top; padding: .2em 1.5em .2em 0; border-bottom: 1px solid #eceff3 }
td:first-child { white-space: nowrap }
.verdict { margin: 1em 0; padding: .6em 1.2em; border-left: 8px solid #b3261e; background: #fbeceb }
.verdict.good { border-color: #1e7b3c; background: #e9f5ec } .verdict strong { font-size: 1.4em }
.verdict ul { margin: .3em 0 }
"""
_DRAW = """
for (const data of document.querySelectorAll("script[data-chart]")) {
  const chart = JSON.parse(data.textContent);
  Plotly.newPlot(data.dataset.chart, chart.data, chart.layout,
    {responsive: true, displaylogo: false, modeBarButtonsToRemove: ["lasso2d", "select2d", "sendChartToCloud"]});
}
"""


def label(text: str) -> str:
    """Users' text for a chart, which would take tags in it for markup."""
    return escape(text[:80], quote=False)


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = escape(title), [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def bullets(self, items: Iterable[str]) -> None:
        self._parts.append(_list(items))

    def verdict(self, is_good: bool, text: str, reasons: Iterable[str]) -> None:
        kind = "verdict good" if is_good else "verdict"
        self._parts.append(f'<div class="{kind}"><strong>{escape(text)}</strong>{_list(reasons)}</div>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def line(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        self._parts.append("<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>")

    def chart(self, title: str, caption: str, figure: dict[str, Any]) -> None:
        """`figure` is plotly's, with users' text passed through `label`."""
        self.heading(title)
        if caption:
            self.text(caption)
        name = f"chart{len(self._parts)}"
        data = json.dumps(figure, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        self._parts.append(
            f'<div id="{name}"></div><script type="application/json" data-chart="{name}">{data}</script>'
        )

    def write(self, path: Path) -> None:
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += f'<link rel="icon" href="data:,"><title>{self._title}</title><style>{_STYLE}</style>'
        body = "\n".join([*self._parts, f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script>"])
        text = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        path.write_text(text, encoding="utf-8", errors="replace")
