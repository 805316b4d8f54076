"""plan.html and plan.json."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from rins_ros.planning.prediction import Plan
from rins_ros.reports.page import Page, figure
from rins_ros.reports.plots import paths_figure, scenario_timeline
from rins_ros.staging import write_json


def write_plan(plan: Plan, folder: Path) -> None:
    write_json(
        folder / "plan.json",
        {
            "expected_rmse_m": plan.rmse_m,
            "findings": plan.findings(),
            "t_s": plan.t_s.round(3).tolist(),
            "position_m": plan.position_m.round(3).tolist(),
            "expected_error_m": plan.error_m.round(4).tolist(),
            "scenario": [int(scenario) for scenario in plan.scenarios],
            "mirror_ambiguous": plan.mirrored.tolist(),
        },
    )
    page = Page(f"Plan: {plan.name}")
    page.text("A prediction from simulated sensors and a known start pose. It knows nothing of walls and reflections.")
    page.bullets(plan.findings())
    canvas = paths_figure({"path": plan.position_m}, plan.settings.anchors)
    dots = canvas.axes[0].scatter(
        plan.position_m[:, 0], plan.position_m[:, 1], c=plan.error_m, s=14, cmap="plasma", zorder=3
    )
    canvas.colorbar(dots, ax=canvas.axes[0], label="expected error (m)")
    page.picture("Path", "Triangles are anchors.", canvas)
    canvas, axes = figure(3, 1, 5.5, sharex=True)
    for sigma, name in zip((plan.error_m, *plan.sigma_m.T), ("total", "x", "y", "z"), strict=True):
        axes[0, 0].plot(plan.t_s, sigma, label=name, linewidth=1.8 if name == "total" else 0.8)
    axes[0, 0].fill_between(plan.t_s, 0.0, plan.error_m.max(), where=plan.mirrored, color="C3", alpha=0.15, linewidth=0)
    axes[0, 0].set_ylabel("position (m)")
    axes[0, 0].legend(ncol=4)
    axes[1, 0].plot(plan.t_s, np.degrees(plan.yaw_sigma_rad))
    axes[1, 0].set_ylabel("heading (°)")
    scenario_timeline(axes[2, 0], plan.t_s, plan.scenarios)
    axes[2, 0].set_xlabel("time (s)")
    page.picture("Expected error", "One sigma. Red bands are mirror-ambiguous.", canvas)
    (folder / "plan.html").write_text(page.html(), encoding="utf-8", errors="replace")
