"""Plots that the report and the plan share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.scenarios import Scenario
from rins_ros.reports.page import label

COLOURS = {"truth": "0.55", "estimate": "C0", "smoothed": "C2", "path": "C0"}


def paths_figure(paths: Mapping[str, Array], anchors: Mapping[str, Sequence[float]]) -> Figure:
    """Paths and anchors, in plan and in 3D."""
    canvas = Figure(figsize=(11, 4.8), constrained_layout=True)
    views: tuple[Any, Any] = canvas.add_subplot(1, 2, 1), canvas.add_subplot(1, 2, 2, projection="3d")
    for dimensions, view in enumerate(views, start=2):
        for name, path in paths.items():
            view.plot(*path.T[:dimensions], color=COLOURS[name], linewidth=1.0, label=name)
        for name, at in anchors.items():
            view.plot(*np.array([at]).T[:dimensions], "^", color="C3")
            view.text(*at[:dimensions], "  " + label(name), color="C3")
        view.set(xlabel="x (m)", ylabel="y (m)")
    views[0].set_aspect("equal", "datalim")
    views[0].margins(0.1)
    views[0].grid(alpha=0.25)
    views[0].legend(loc="best")
    views[1].set_zlabel("z (m)")
    views[1].set_box_aspect((1.0, 1.0, 0.6), zoom=0.88)
    return canvas


def timeline(plot: Any, t_s: Array, labels: Sequence[str], order: Sequence[str]) -> None:
    """A row for each label that occurs, filled while it holds."""
    shown = [name for name in order if name in labels]
    for row, name in enumerate(shown):
        plot.fill_between(
            t_s, row - 0.35, row + 0.35, where=np.array(labels) == name, step="mid", color="C0", linewidth=0.5
        )
    plot.set_yticks(range(len(shown)))
    plot.set_yticklabels(shown)
    plot.set_ylim(len(shown) - 0.4, -0.6)


def scenario_timeline(plot: Any, t_s: Array, scenarios: Sequence[Scenario]) -> None:
    names = {scenario: f"{scenario:d} {scenario.name.lower().replace('_', ' ')}" for scenario in Scenario}
    timeline(plot, t_s, [names[scenario] for scenario in scenarios], list(names.values()))
