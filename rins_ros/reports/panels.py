"""A replay's panels, on one time axis."""

from __future__ import annotations

from itertools import cycle

import numpy as np

from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.observability.scenarios import Scenario
from rins_ros.evaluation.replay import Replay
from rins_ros.evaluation.series import BUCKETS, Series, Span, heading_deg, peaks
from rins_ros.pose_parts import WORDS
from rins_ros.reports.plots import AXIS_COLOURS, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Panels, scenario_name

_MOST_ANCHORS = 16
_PHASES = {Phase.REST: "at rest", Phase.TAKEOFF: "taking off", Phase.FLIGHT: "flying"}


def panels_of(result: Replay) -> dict[str, object]:
    panels = Panels()
    for draw in (_events, _motion, _errors, _anchors, _flow, _imu):
        draw(panels, result)
    return panels.figure()


def _seconds(result: Replay, stamps_ns: Array) -> Array:
    return (stamps_ns - result.start_ns) * 1e-9


def _standing(result: Replay, part: int) -> list[tuple[str, str, list[Span]]]:
    when, words = result.recording.when, WORDS[part]
    return [
        (f"{words} trusted", GREEN, when(lambda standing: bool(standing.trusted & part))),
        (
            f"{words} uncertain, but fed",
            ORANGE,
            when(lambda standing: bool(standing.flyable & ~standing.trusted & part)),
        ),
        (f"{words} not trusted", RED, when(lambda standing: not standing.flyable & part)),
    ]


def _events(panels: Panels, result: Replay) -> None:
    spans = result.recording.spans
    faults = [
        (f"{f['code']} {f['subject']}", RED if f["blocks_trust"] else ORANGE, [[f["first_s"], f["last_s"]]])
        for f in result.metrics["faults"][:24]
    ]
    rows = [
        *(row for part in WORDS for row in _standing(result, part)),
        ("the pose jumps", RED, [[runs[0][0]] * 2 for runs in list(spans["jumps"].values())[1:]]),
        *faults,
        *((_PHASES.get(phase, phase.value), BLUE, spans["phase"].get(phase, [])) for phase in Phase),
        *((scenario_name(s), PURPLE, spans["scenario"].get(s, [])) for s in Scenario if s is not Scenario.OBSERVABLE),
    ]
    panels.spans("Trust, faults, phases, and motions that let the estimate drift", rows)


def _cut_at_wraps(series: Series) -> Series:
    wraps = np.flatnonzero(np.abs(np.diff(series[1])) > 180.0) + 1
    return np.insert(series[0], wraps, series[0][wraps]), np.insert(series[1], wraps, np.nan)


def _motion(panels: Panels, result: Replay) -> None:
    recording, truths = result.recording, {}
    if truth := result.truth:
        columns = {**dict(zip("xyz", truth.poses.T, strict=False)), "heading": heading_deg(truth.poses[:, 3:])}
        truths = {name: peaks(_seconds(result, truth.stamps_ns), values) for name, values in columns.items()}
    for title, names in {"Position (m)": "xy", "Height (m)": "z", "Body velocity (m/s)": ("vx", "vy", "vz")}.items():
        panels.add(title, 190)
        for name in names:
            colour = AXIS_COLOURS["xyz".index(name[-1])]
            panels.band(recording[f"{name} low"], recording[f"{name} high"], colour)
            panels.line(recording[name], name, colour)
            if name in truths:
                panels.line(truths[name], f"true {name}", GREY, dash="dot")
    # Its range follows the heading, which a wide first bound would flatten.
    heading = recording["heading"]
    panels.add("Heading (°)", range=[float(heading[1].min()) - 15.0, float(heading[1].max()) + 15.0])
    panels.band(recording["heading low"], recording["heading high"], BLUE)
    panels.line(_cut_at_wraps(heading), "heading", BLUE)
    if truths:
        panels.line(_cut_at_wraps(truths["heading"]), "true", GREY, dash="dot")


def _errors(panels: Panels, result: Replay) -> None:
    recording = result.recording
    for title, names in {"Position {} (m)": ("horizontal", "vertical"), "Heading {} (°)": ("heading",)}.items():
        usual = max(np.percentile(recording[f"{name} bound"][1], 90) for name in names)
        errors = [recording[f"{name} error"] for name in names if f"{name} error" in recording]
        top = max(1.5 * usual, *(1.05 * np.fmax.reduce(values, initial=0.0) for _, values in errors), 0.0)
        panels.add(title.format("error and bound" if errors else "bound"), range=[0.0, float(top)])
        for index, (name, colour) in enumerate(zip(names, (BLUE, GREEN), strict=False)):
            panels.line(recording[f"{name} bound"], f"{name} bound", colour, dash="dot")
            if errors:
                panels.line(errors[index], f"{name} error", colour)
    if "NEES" in recording:
        panels.add("Position NEES: an honest covariance averages 3", 110, rangemode="tozero")
        panels.line(recording["NEES"], "", BLUE)


def _anchors(panels: Panels, result: Replay) -> None:
    shown = list(result.innovations.items())[:_MOST_ANCHORS]
    buckets = BUCKETS * 4 // max(len(shown), 4)
    sampled_s = _seconds(result, np.array([estimate.stamp_ns for estimate in result.sampled]))
    panels.add("Ranges (m)", 190)
    for (name, _), colour in zip(shown, cycle((*AXIS_COLOURS, PURPLE, RED, GREY))):
        ranges = result.flight.with_anchors([name]).streams["ranges"]
        values = np.where(np.abs(ranges.values[:, 0]) < result.settings["range.max"], ranges.values[:, 0], np.nan)
        panels.line(peaks(_seconds(result, ranges.stamps_ns), values, max(len(values) // buckets, 1)), name, colour)
    for name, rows in shown:
        (t_s, innovation_m, sigma_m, good), width = rows[rows[:, 0].argsort()].T, max(len(rows) // buckets, 1)
        panels.add(f"Anchor {name} (m)", 120)
        panels.band(peaks(t_s, -3.0 * sigma_m, 4 * width), peaks(t_s, 3.0 * sigma_m, 4 * width), BLUE)
        panels.line(peaks(t_s[good >= 0.5], innovation_m[good >= 0.5], width), "innovation", BLUE, width=0.8)
        bad = good < 0.5
        panels.dots(peaks(t_s[bad], innovation_m[bad], max(int(bad.sum()) * 5 // buckets, 1)), "outlier", RED)
        panels.line((sampled_s, result.range_biases_m(name)), "learned error", ORANGE)


def _flow(panels: Panels, result: Replay) -> None:
    if not result.status.counters.get("flow.fused"):
        return
    t_s = _seconds(result, np.array([estimate.stamp_ns for estimate in result.sampled]))
    beliefs, flow = [estimate.belief for estimate in result.sampled], result.flight.streams["flow"]
    is_used = np.array(["flow" in belief.believed(belief.stamp_ns) for belief in beliefs])
    panels.add("Optical flow (rad/s)", 130)
    for values, name, colour in zip(flow.values.T.clip(-10.0, 10.0), "xy", AXIS_COLOURS, strict=False):
        panels.line(peaks(_seconds(result, flow.stamps_ns), values), name, colour, width=0.8)
    panels.add("Optical flow's learned scale, while it is used", 100)
    panels.line((t_s, np.where(is_used, [belief.block("flow_scale")[0] for belief in beliefs], np.nan)), "", BLUE)


def _imu(panels: Panels, result: Replay) -> None:
    imu = result.flight.streams["imu"]
    panels.add("Vibration: change between accelerometer samples (m/s²)", 110, rangemode="tozero")
    shaking = np.linalg.norm(np.diff(imu.values[:, 3:].clip(-1e3, 1e3), axis=0), axis=1)
    panels.line(peaks(_seconds(result, imu.stamps_ns[1:]), shaking), "", BLUE, width=0.8)
    panels.add("Gaps between samples (s)", 110, rangemode="tozero")
    for name, colour in (("imu", BLUE), ("ranges", ORANGE)):
        t_s = _seconds(result, np.unique(result.flight.streams[name].stamps_ns))
        panels.line(peaks(t_s[1:], np.diff(t_s)), name, colour, width=0.8)
    t_s = _seconds(result, np.array([estimate.stamp_ns for estimate in result.sampled]))
    learned = {
        "Gyroscope bias (rad/s)": [estimate.gyro_bias_rad_s for estimate in result.sampled],
        "Accelerometer bias (m/s²)": [estimate.accel_bias_m_s2 for estimate in result.sampled],
        "Drag (1/s)": [estimate.drag_per_s for estimate in result.sampled],
        "Wind (m/s)": [estimate.wind_m_s for estimate in result.sampled],
    }
    for title, rows in learned.items():
        panels.add(title, 100)
        for values, name, colour in zip(np.transpose(rows), "xyz", AXIS_COLOURS, strict=False):
            panels.line((t_s, values), name, colour)
