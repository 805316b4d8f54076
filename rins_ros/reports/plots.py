"""The kinds of chart, as plotly's figures: panels on one time axis, and a room from above and in three dimensions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.scenarios import Scenario
from rins_ros.evaluation.series import Series, Span
from rins_ros.reports.page import label

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#1f6fb4", "#e07b00", "#1e8e4a", "#c62828", "#7b52ab", "#70767d"
AXIS_COLOURS = BLUE, ORANGE, GREEN
_PATH_COLOURS = {"truth": GREY, "smoothed": GREEN, "not trusted": ORANGE}
_NEAR_M = 1.0
_SCENARIOS = (
    "all is observable",
    "still, so the heading can drift",
    "in the anchors' plane",
    "only up or down, on three anchors",
    "still, on two anchors",
    "in one plane with both anchors",
    "only up or down, on two anchors",
    "still, on one anchor",
    "at a steady speed, on one anchor",
    "along the line to the anchor",
    "one anchor and no magnetometer",
    "no anchor is heard",
)
_GAP_PX, _GRID = 52, "#e8ebef"


def numbers(values: Any) -> list[float | None]:
    """To a thousandth, or of their usual size if that is less. JSON has no NaN; null leaves a gap."""
    values = np.asarray(values, dtype=float)
    sizes = np.abs(values[np.isfinite(values) & (values != 0.0)])
    digits = min(max(2 - math.floor(math.log10(np.median(sizes))), 3), 12) if len(sizes) else 3
    return [value if math.isfinite(value) else None for value in values.round(digits).tolist()]


def scenario_name(scenario: Scenario) -> str:
    return _SCENARIOS[scenario]


class Panels:
    """A zoom in one panel moves all. What is drawn goes into the newest."""

    def __init__(self) -> None:
        self._traces: list[dict[str, Any]] = []
        self._panels: list[tuple[str, int, dict[str, Any]]] = []

    def add(self, title: str, height_px: int = 150, **axis: Any) -> None:
        self._panels.append((title, height_px, axis))

    def _draw(self, series: Series, name: str = "", /, **style: Any) -> None:
        suffix = _suffix(len(self._panels) - 1)
        place = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}", "legend": f"legend{suffix}", "showlegend": bool(name)}
        self._traces.append({"x": numbers(series[0]), "y": numbers(series[1]), "name": label(name), **place, **style})

    def line(self, series: Series, name: str, colour: str, **line: Any) -> None:
        self._draw(series, name, mode="lines", line={"color": colour, "width": 1.2, **line})

    def dots(self, series: Series, name: str, colour: str) -> None:
        self._draw(series, name, mode="markers", marker={"color": colour, "size": 4})

    def band(self, low: Series, high: Series, colour: str, name: str = "") -> None:
        edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
        self._draw(low, **edge)
        self._draw(high, name, fill="tonexty", fillcolor=colour + "26", **edge)

    def spans(self, title: str, rows: Iterable[tuple[str, str, Sequence[Span]]]) -> None:
        """A panel with a row for each name and colour, filled during its spans."""
        shown = [row for row in rows if row[2]]
        ticks = {"tickvals": list(range(len(shown))), "ticktext": [label(name) for name, *_ in shown]}
        self.add(title, 20 * len(shown) + 10, range=[len(shown) - 0.4, -0.6], fixedrange=True, **ticks)
        for row, (_, colour, spans) in enumerate(shown):
            t_s = np.column_stack([spans, np.full(len(spans), np.nan)]).ravel()
            # The ticks keep the shortest span in sight.
            marker = {"symbol": "line-ns", "size": 9, "line": {"color": colour, "width": 1.5}}
            style = {
                "mode": "lines+markers",
                "line": {"color": colour, "width": 12},
                "marker": marker,
                "hoverinfo": "x",
            }
            self._draw((t_s, t_s * 0.0 + row), **style)

    def figure(self) -> dict[str, Any]:
        total_px = sum(height_px + _GAP_PX for _, height_px, _ in self._panels)
        margins = {"t": 10, "b": 45, "l": 60, "r": 15}
        layout: dict[str, Any] = {"height": total_px + 55, "margin": margins, "annotations": [], "hovermode": "x"}
        bottom = 1.0
        for index, (title, height_px, axis) in enumerate(self._panels):
            top, suffix = bottom - _GAP_PX / total_px, _suffix(index)
            bottom = max(top - height_px / total_px, 0.0)
            shared = {"gridcolor": _GRID, "zeroline": False}
            layout[f"xaxis{suffix}"] = {
                "anchor": f"y{suffix}",
                "ticksuffix": " s",
                **shared,
                "matches": "x" if index else None,
            }
            layout[f"yaxis{suffix}"] = {
                "anchor": f"x{suffix}",
                "domain": [bottom, top],
                "automargin": True,
                "exponentformat": "none",
                **shared,
                **axis,
            }
            above = {"y": top, "yanchor": "bottom"}
            right = {"orientation": "h", "x": 1.0, "xanchor": "right", "traceorder": "normal"}
            layout[f"legend{suffix}"] = {**right, "bgcolor": "#fff0", **above}
            paper = {"xref": "paper", "yref": "paper", "x": 0.0, "xanchor": "left", "showarrow": False}
            layout["annotations"].append({"text": f"<b>{label(title)}</b>", **paper, **above})
        return {"data": self._traces, "layout": layout}


def _suffix(index: int) -> str:
    return str(index + 1) if index else ""


def plan_figure(
    paths: Mapping[str, Array], anchors: Mapping[str, Any], corners_m: Sequence[Any] = ()
) -> dict[str, Any]:
    """From above. The first path's start is marked, and `corners_m` are the volume's."""

    def trace(name: str, points_m: Any, **style: Any) -> dict[str, Any]:
        x, y, _ = np.reshape(points_m, (-1, 3)).T
        return {"x": numbers(x), "y": numbers(y), "name": name, **style}

    traces = []
    if corners_m and all(corners_m):
        outline = [(corners_m[i][0], corners_m[j][1], 0.0) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
        traces.append(trace("volume", outline, mode="lines", line={"color": GREY, "width": 1, "dash": "dash"}))
    for name, path_m in paths.items():
        traces.append(trace(name, path_m, mode="lines", line={"color": _PATH_COLOURS.get(name, BLUE), "width": 1.5}))
    traces.append(trace("start", next(iter(paths.values()))[0], mode="markers", marker={"color": GREEN, "size": 11}))
    texts: dict[tuple[float, float], list[str]] = {}  # anchors that hang above each other share a label, over them all
    for name, at in sorted(anchors.items(), key=lambda anchor: -anchor[1][1]):
        near = next((place for place in texts if math.dist(place, at[:2]) < _NEAR_M), (at[0], at[1]))
        texts.setdefault(near, []).append(f"{label(name)}, z {at[2]:.1f}")
    marker = {"color": RED, "size": 10, "symbol": "triangle-up"}
    traces.append(trace("anchors", [*anchors.values()], mode="markers", marker=marker))
    above = {"showarrow": False, "yanchor": "bottom", "yshift": 8, "font": {"color": RED}}
    labels = [{"x": float(x), "y": float(y), "text": "<br>".join(own), **above} for (x, y), own in texts.items()]
    x, y = ({"title": {"text": f"{axis} (m)"}, "gridcolor": _GRID, "zeroline": False} for axis in "xy")
    legend = {"orientation": "h", "x": 0.0, "y": 1.0, "yanchor": "bottom"}
    layout = {"height": 560, "margin": {"t": 35, "b": 45, "l": 60, "r": 15}, "annotations": labels, "legend": legend}
    return {"data": traces, "layout": {**layout, "xaxis": x, "yaxis": {**y, "scaleanchor": "x"}}}


def _xyz(points_m: Array) -> dict[str, Any]:
    return {"type": "scatter3d", **dict(zip("xyz", map(numbers, np.reshape(points_m, (-1, 3)).T), strict=True))}


def room_figure(
    paths: Mapping[str, Array], anchors: Mapping[str, Any], sigmas_m: Iterable[Array] = (), shades: Array | None = None
) -> dict[str, Any]:
    """Anchors may have error bars, and a path a shade for each point."""
    traces = []
    for name, path_m in paths.items():
        scale = {"colorscale": "Viridis", "showscale": True, "colorbar": {"len": 0.8}}
        shaded = {} if shades is None else {"color": numbers(shades), **scale}
        line = {"color": _PATH_COLOURS.get(name, BLUE), "width": 3, **shaded}
        traces.append({**_xyz(path_m), "mode": "lines", "name": name, "line": line})
    marks = {"mode": "markers+text", "name": "anchors", "text": [*map(label, anchors)], "textfont": {"color": RED}}
    bars = {
        f"error_{axis}": {"array": numbers(part), "color": RED}
        for axis, part in zip("xyz", np.transpose([*sigmas_m]), strict=False)
    }
    traces.append({**_xyz(np.array([*anchors.values()])), **marks, **bars, "marker": {"color": RED, "size": 5}})
    scene = {f"{axis}axis": {"title": {"text": f"{axis} (m)"}} for axis in "xyz"}
    camera = {"eye": {"x": -0.9, "y": -1.9, "z": 1.3}}
    layout = {"height": 600, "margin": dict.fromkeys("tblr", 0), "legend": {"x": 0.0, "y": 0.95}}
    return {"data": traces, "layout": {**layout, "scene": {**scene, "aspectmode": "data", "camera": camera}}}
