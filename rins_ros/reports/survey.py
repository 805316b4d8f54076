"""A survey as a parameter file and a drawing."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

from rins_ros.estimation.sensors.radio import Radio
from rins_ros.flights.flight import Flight
from rins_ros.reports.page import Page
from rins_ros.reports.plots import plan_figure, room_figure
from rins_ros.settings import Settings
from rins_ros.surveying.survey import Survey


def _listed(values: Any) -> str:
    return ", ".join(f"{value:.2f}" for value in values)


def shortcomings(result: Survey) -> list[str]:
    return [
        result.use,
        *(f"The flight lacked {lack}." for lack in result.lacks),
        *(f"Not determined: anchors.{name}: {reason}." for name, reason in result.refusals.items()),
    ]


def heading_of(result: Survey, flight: Flight, settings: Settings) -> list[str]:
    frame = "that of initial.*" if settings["initial.position"] else "the take-off pose's, so take off from there again"
    return [
        f"Surveyed on the {'simulated ' * flight.simulated}flight {flight.name}. Uncertainties are one sigma.",
        f"The frame has z up, and is {frame}.",
        *flight.warnings,
        *shortcomings(result),
    ]


def parameters_of(result: Survey, settings: Settings) -> tuple[dict[str, Any], dict[str, str]]:
    """The values, and a note for each. An anchor that is unset cannot come back from another file, or another frame."""
    values: dict[str, Any] = {f"anchors.{name}": at.round(3).tolist() for name, at in result.anchors_m.items()}
    notes = {f"anchors.{name}": f"+/- {_listed(sigmas_m)}" for name, sigmas_m in result.sigmas_m.items()}
    unheard = () if settings["initial.position"] else settings.anchors.keys() - result.anchors_m.keys()
    for name in sorted({*result.refusals, *unheard}):
        values[f"anchors.{name}"], notes[f"anchors.{name}"] = None, "not determined, so not used"
    # The anchors and the offset were fitted together, so belong together.
    names = [f"range.offsets.{tag}" for tag in settings.tags] or ["range.offset"]
    for i, (name, given_m) in enumerate(zip(names, Radio(settings).offsets_m, strict=True)):
        values[name] = round(given_m + float(result.offsets_m[i]), 3)
        notes[name] = f"+/- {result.offset_sigmas_m[i]:.2f}"
    return values | result.frame, notes


def write_layout(result: Survey, flight: Flight, settings: Settings, path: Path) -> None:
    page, anchors_m = Page(f"Survey: {flight.name}"), result.anchors_m
    page.bullets(heading_of(result, flight, settings))
    page.chart("From above", "", plan_figure({"path": result.path_m}, anchors_m))
    room = room_figure({"path": result.path_m}, anchors_m, result.sigmas_m.values())
    page.chart("Layout", "Drag to turn it. The bars are one sigma.", room)
    rows = [(name, _listed(at), _listed(result.sigmas_m[name])) for name, at in anchors_m.items()]
    page.table(("Anchor", "Position (m)", "Sigma (m)"), rows)
    page.heading("Distances, to check with a tape")
    pairs = itertools.combinations(anchors_m, 2)
    page.table(
        ("Anchors", "Apart (m)"), ((f"{a}, {b}", f"{math.dist(anchors_m[a], anchors_m[b]):.2f}") for a, b in pairs)
    )
    page.write(path)
