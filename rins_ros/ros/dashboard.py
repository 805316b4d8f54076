"""The node's diagnostics as a screen of text, with GO or NO GO. Free of ROS."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from rins_ros.pose_parts import NAMES, WORDS
from rins_ros.ros.entries import ERROR, OK


class Row(NamedTuple):
    """One status of /diagnostics."""

    level: int
    message: str
    values: Mapping[str, str]


def _printable(text: str) -> str:
    """Ids come from radios, and a terminal obeys control characters."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _standing(values: Mapping[str, str], name: str) -> str:
    """A node of an earlier release knows no parts."""
    if values.get(f"{name}_trusted", values.get("trusted")) == "True":
        return "trusted"
    return "wide" if name in values.get("flyable", "").split() else "not trusted"


def _pose(values: Mapping[str, str]) -> list[str]:
    if "position_m" not in values:
        return [f"Phase     {values.get('phase', 'unknown')}"]
    return [
        f"Phase     {values['phase']}, {'trusted' if values['trusted'] == 'True' else 'not trusted'}",
        "Parts     " + ", ".join(f"{WORDS[part]} {_standing(values, name)}" for part, name in NAMES.items()),
        f"Position  {values['position_m']} m, heading {math.degrees(float(values['yaw_rad'])):.0f}°",
        f"Bounds    {float(values['horizontal_bound_m']):.2f} m across, {float(values['vertical_bound_m']):.2f} m in "
        f"height, {math.degrees(3.0 * float(values['yaw_sigma_rad'])):.0f}° in heading",
        *(f"Advice    {words}" for words in [values.get("advice", "none")] if words != "none"),
    ]


def screen(node: str, rows: Mapping[str, Row], bridges: Mapping[str, Row]) -> tuple[bool, str]:
    """GO needs trust in the parts that are fused, and no error in the node or in its bridges."""
    lines = [node, "", f"{'Sensor':12}{'Hz':>7}{'Age s':>8}  Topic"]
    for name, (_, _, values) in rows.items():
        if "rate_hz" in values and (values["messages"] != "0" or name in ("imu", "range")):
            age = f"{float(values['age_s']):.2f}" if values["messages"] != "0" else "never"
            lines.append(f"{name:12}{float(values['rate_hz']):7.1f}{age:>8}  {values['topic']}")
    lines += ["", f"{'Anchor':12}{'Ranges':>7}{'Bad':>8}{'Mean m':>8}{'RMS m':>8}"]
    for name, (_, _, values) in rows.items():
        if name.startswith("anchor "):
            errors = "".join(f"{float(values[key]):8.2f}" for key in values if key.startswith("innovation"))
            lines.append(
                f"{name.removeprefix('anchor '):12}{values['ranges']:>7}{values.get('rejected', ''):>8}{errors}"
            )
    lines += ["", *_pose(rows["filter"].values), ""]
    if rows["filter"].values.get("autopilot", "none") != "none" and not any(n.endswith(": autopilot") for n in bridges):
        bridges = {**bridges, "autopilot": Row(ERROR, "its bridge does not answer", {})}
    problems = sorted(
        ((name, row) for name, row in {**rows, **bridges}.items() if row.level != OK), key=lambda p: -p[1].level
    )
    lines += [f"{'STOP' if row.level >= ERROR else 'note'}  {name}: {row.message}" for name, row in problems]
    # A bridge has asked the autopilot, so its word comes first.
    said = (row.values["fuses"].split() for row in (*bridges.values(), rows["filter"]) if "fuses" in row.values)
    is_trusted = all(_standing(rows["filter"].values, name) == "trusted" for name in next(said, list(NAMES.values())))
    is_go = is_trusted and all(row.level < ERROR for _, row in problems)
    return is_go, "\n".join(map(_printable, [*lines, *[""] * bool(problems), "GO" if is_go else "NO GO"]))
