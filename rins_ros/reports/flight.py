"""report.html and metrics.json for a replay."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.replay import Replay
from rins_ros.reports.findings import findings
from rins_ros.reports.page import Page
from rins_ros.reports.panels import panels_of
from rins_ros.reports.plots import plan_figure, room_figure
from rins_ros.reports.verdict import verdict_of
from rins_ros.staging import write_json

_MOST_POINTS = 6000
_UNITS = {"m": "m", "deg": "°"}
_STATISTICS = {"rmse": "RMSE", "mean": "Mean", "median": "Median", "std": "Std", "min": "Min", "max": "Max"}


def _paths(result: Replay) -> dict[str, Array]:
    paths = {"estimate": np.array([estimate.position_m for estimate in result.sampled])}
    is_trusted = np.array([[estimate.horizontal_trusted] for estimate in result.sampled])
    paths |= {} if is_trusted.all() else {"not trusted": np.where(is_trusted, np.nan, paths["estimate"])}
    paths |= {"truth": result.truth.poses[:, :3]} if result.truth else {}
    paths |= {"smoothed": result.smoothed.position_m} if result.smoothed else {}
    return {name: path_m[:: max(len(path_m) // _MOST_POINTS, 1)] for name, path_m in paths.items()}


def _errors(page: Page, result: Replay) -> None:
    page.heading("Errors")
    if result.truth_elsewhere:
        page.text("The truth seems to be in another frame, so these are not the errors. Replay with --align.")
    else:
        how = (
            "after it was turned about z and shifted onto the estimate"
            if result.flight.truth_is_aligned
            else "as it is"
        )
        page.text(f"Of every estimate, trusted or not, against the truth {how}. The statistics are those of evo_ape.")
    tracks = {"": result.metrics["errors"], ", smoothed": result.metrics.get("smoothed", {}).get("errors", {})}
    rows = (
        (
            f"{name.partition('_')[0].capitalize()}{which} ({_UNITS[name.partition('_')[2]]})",
            *(f"{found[key]:.3f}" for key in _STATISTICS),
        )
        for which, errors in tracks.items()
        for name, found in errors.items()
    )
    page.table(("Error", *_STATISTICS.values()), rows)


def write_report(result: Replay, folder: Path) -> None:
    flight, metrics, verdict = result.flight, result.metrics, verdict_of(result)
    metrics.update(verdict=verdict._asdict(), findings=findings(result))
    write_json(folder / "metrics.json", metrics)

    page = Page(flight.name + " (simulated)" * flight.simulated)
    page.verdict(verdict.fit, verdict.headline, verdict.reasons)
    others = [name.removesuffix(".fused") for name in metrics["counters"] if name.endswith(".fused")]
    sensors = ", ".join(["IMU", *(name for name in others if name != "range")])
    page.text(f"{metrics['duration_s']:.0f} s with {sensors} and anchors {', '.join(result.settings.anchors)}.")
    paths = _paths(result)
    corners_m = result.settings["volume.min"], result.settings["volume.max"]
    page.chart("From above", "", plan_figure(paths, result.settings.anchors, corners_m))
    if "errors" in metrics:
        _errors(page, result)
    page.heading("Findings")
    page.bullets(metrics["findings"])
    hint = "Drag to zoom, and double-click to see all again. Shaded bands are the bounds, or three sigma."
    page.chart("Over time", hint, panels_of(result))

    page.chart("Path", "Drag to turn it.", room_figure(paths, result.settings.anchors))
    page.heading("Anchors")
    rows = [
        (name, a["ranges"], f"{a['innovation_mean_m']:+.3f}", f"{a['innovation_rms_m']:.3f}", f"{a['rejected']:.1%}")
        for name, a in metrics["anchors"].items()
    ]
    page.table(("Anchor", "Ranges", "Mean innovation (m)", "RMS (m)", "Outliers"), rows)
    page.heading("Settings")
    page.table(("Parameter", "Value, where not the default"), metrics["settings"].items())
    page.write(folder / "report.html")
