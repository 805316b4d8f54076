"""plan.html and plan.json."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from rins_ros.estimation.observability.scenarios import Scenario
from rins_ros.evaluation.series import Spans
from rins_ros.planning.prediction import Plan
from rins_ros.reports.page import Page
from rins_ros.reports.plots import AXIS_COLOURS, BLUE, GREY, RED, Panels, plan_figure, room_figure, scenario_name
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
    corners_m = plan.settings["volume.min"], plan.settings["volume.max"]
    page.chart("From above", "", plan_figure({"path": plan.position_m}, plan.settings.anchors, corners_m))
    room = room_figure({"path": plan.position_m}, plan.settings.anchors, shades=plan.error_m)
    page.chart("Path", "Its colour is the expected error, in metres.", room)
    panels, t_s = Panels(), plan.t_s.tolist()
    panels.add("Position (m)", 220, rangemode="tozero")
    panels.line((plan.t_s, plan.error_m), "total", GREY, width=2.5)
    for sigma_m, name, colour in zip(plan.sigma_m.T, "xyz", AXIS_COLOURS, strict=True):
        panels.line((plan.t_s, sigma_m), name, colour)
    panels.add("Heading (°)", rangemode="tozero")
    panels.line((plan.t_s, np.degrees(plan.yaw_sigma_rad)), "", BLUE)
    scenarios, mirrored = Spans().add(t_s, plan.scenarios), Spans().add(t_s, plan.mirrored.tolist())
    rows = [(scenario_name(scenario), BLUE, scenarios.get(scenario, [])) for scenario in Scenario]
    panels.spans(
        "Motions that let the estimate drift",
        [*rows, ("side of the anchors' plane unclear", RED, mirrored.get(True, []))],
    )
    page.chart("Expected error", "One sigma.", panels.figure())
    page.write(folder / "plan.html")
