"""report.html and metrics.json for a replay."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.replay import Replay
from rins_ros.evaluation.scoring import Errors, Poses
from rins_ros.evaluation.tracks import poses_of
from rins_ros.reports.findings import findings
from rins_ros.reports.page import Page, figure, label
from rins_ros.reports.plots import paths_figure, scenario_timeline, timeline
from rins_ros.staging import write_json

_MOST_POINTS, _MOST_ANCHORS = 3000, 12


def write_report(result: Replay, folder: Path) -> None:
    result.metrics["findings"] = findings(result)
    write_json(folder / "metrics.json", result.metrics)
    (folder / "report.html").write_text(_page(result).html(), encoding="utf-8", errors="replace")


def _thinned(rows: Array) -> Array:
    return rows[:: max(len(rows) // _MOST_POINTS, 1)]


def _page(result: Replay) -> Page:
    flight, metrics = result.flight, result.metrics
    poses, _ = poses_of(result.sampled)
    t_s = (poses.stamps_ns - result.start_ns) * 1e-9
    errors = result.truth.errors(poses) if result.truth and "scored" in metrics else None

    page = Page(flight.name + " (simulated)" * flight.simulated)
    sensors = [name for name in ("mag", "height", "pressure") if f"{name}.fused" in metrics["counters"]]
    page.text(f"{metrics['duration_s']:.0f} s with the IMU, anchors {', '.join([*result.settings.anchors, *sensors])}.")
    page.heading("Findings")
    page.bullets(metrics["findings"])

    paths = {"truth": _thinned(result.truth.poses[:, :3])} if result.truth else {}
    paths["estimate"] = poses.position_m
    if result.smoothed:
        paths["smoothed"] = _thinned(result.smoothed.position_m)
    page.picture("Path", "In plan and in 3D. Triangles are anchors.", paths_figure(paths, result.settings.anchors))
    if errors:
        page.picture("Errors", "The band is the 3 sigma that the filter claims.", _bounds(t_s, poses, errors))
        page.picture(
            "NEES",
            "An honest covariance averages 3, and stays under the dashed line 99% of the time.",
            _nees(t_s, errors),
        )
    else:
        page.picture("Uncertainty", "The 3 sigma that the filter claims.", _bounds(t_s, poses, None))
    if result.innovations:
        page.picture(
            "Innovations",
            "Measured less predicted range, with 3 sigma. Red ones counted as outliers.",
            _innovations(result),
        )
    page.table(
        ("Anchor", "Ranges", "Mean (m)", "RMS (m)", "Outliers"),
        (
            (
                name,
                a["ranges"],
                f"{a['innovation_mean_m']:+.3f}",
                f"{a['innovation_rms_m']:.3f}",
                f"{a['rejected']:.1%}",
            )
            for name, a in metrics["anchors"].items()
        ),
    )
    page.picture("Biases and drag", "As learned in flight.", _learned(t_s, result))
    page.picture("Timeline", "Flight phase, observability scenario, and hypotheses alive.", _timeline(t_s, result))
    page.heading("Settings")
    page.table(("Parameter", "Value, where not the default"), metrics["settings"].items())
    return page


def _bounds(t_s: Array, poses: Poses, errors: Errors | None) -> Figure:
    canvas, axes = figure(3, 2, 5.5, sharex=True)
    names = ("x (m)", "y (m)", "z (m)", "about x (°)", "about y (°)", "heading (°)")
    for index, (plot, name) in enumerate(zip(axes.T.flat, names, strict=True)):
        scale = 1.0 if index < 3 else np.degrees(1.0)
        bound = 3.0 * scale * np.sqrt(poses.covariance[:, index, index])
        plot.fill_between(t_s, -bound, bound, color="C0", alpha=0.18, linewidth=0)
        if errors:
            plot.plot(t_s, scale * errors[index // 3][:, index % 3], linewidth=0.8)
        plot.set_ylabel(name)
    for plot in axes[-1]:
        plot.set_xlabel("time (s)")
    return canvas


def _nees(t_s: Array, errors: Errors) -> Figure:
    canvas, axes = figure(1, 2, 2.4, sharey=True)
    for plot, nees, name in zip(axes.flat, errors.nees.T, ("position", "attitude"), strict=True):
        plot.semilogy(t_s, np.maximum(nees, 0.01), linewidth=0.7)
        plot.axhline(3.0, color="0.3", linewidth=0.8)
        plot.axhline(11.34, color="C3", linewidth=0.8, linestyle="--")
        plot.set(xlabel="time (s)", title=name)
    return canvas


def _innovations(result: Replay) -> Figure:
    shown = list(result.innovations.items())[:_MOST_ANCHORS]
    canvas, axes = figure(len(shown), 1, 0.6 + 1.3 * len(shown), sharex=True)
    for plot, (name, rows) in zip(axes.flat, shown, strict=True):
        t_s, innovation, sigma, good = _thinned(rows).T
        plot.fill_between(t_s, -3.0 * sigma, 3.0 * sigma, color="C0", alpha=0.18, linewidth=0)
        for chosen, colour in ((good >= 0.5, "C0"), (good < 0.5, "C3")):
            plot.plot(t_s[chosen], innovation[chosen], ".", color=colour, markersize=2.5)
        plot.set_ylabel(f"{label(name)} (m)")
    axes[-1, 0].set_xlabel("time (s)")
    return canvas


def _learned(t_s: Array, result: Replay) -> Figure:
    canvas, axes = figure(2, 2, 4.6, sharex=True)
    anchors = list(result.innovations)[:_MOST_ANCHORS]
    panels: dict[str, tuple[Sequence[str], Iterable[Array]]] = {
        "gyroscope bias (rad/s)": ("xyz", np.array([e.gyro_bias_rad_s for e in result.sampled]).T),
        "accelerometer bias (m/s²)": ("xyz", np.array([e.accel_bias_m_s2 for e in result.sampled]).T),
        "range bias (m)": (anchors, [result.range_biases_m(name) for name in anchors]),
        "drag (1/s)": ("xy", np.array([e.drag_per_s for e in result.sampled]).T),
    }
    for plot, (title, (names, series)) in zip(axes.flat, panels.items(), strict=True):
        for name, values in zip(names, series, strict=True):
            plot.plot(t_s, values, linewidth=0.9, label=label(name))
        plot.set_title(title)
        if names:
            plot.legend(ncol=6, fontsize=8)
    for plot in axes[-1]:
        plot.set_xlabel("time (s)")
    return canvas


def _timeline(t_s: Array, result: Replay) -> Figure:
    canvas, axes = figure(3, 1, 4.0, sharex=True)
    timeline(axes[0, 0], t_s, [e.phase.value for e in result.sampled], [phase.value for phase in Phase])
    scenario_timeline(axes[1, 0], t_s, [e.scenario for e in result.sampled])
    axes[2, 0].step(t_s, [e.hypotheses for e in result.sampled], linewidth=0.9)
    axes[2, 0].set(xlabel="time (s)", ylabel="hypotheses", ylim=(0, None))
    return canvas
