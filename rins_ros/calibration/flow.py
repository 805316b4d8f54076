"""Optical flow: its mounting, scale, time offset and noise, as the filter learns them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rins_ros.calibration.fitting import Calibration, jackknife, sampled_beliefs
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.sensors import flow_axes
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_LEAST_BELIEFS = 50
_WIDE = {"flow.scale_sigma": 0.3, "flow.turn_sigma": 0.2, "flow.delay_sigma": 0.1}
# Each parameter's block, the widest sigma that is accepted, and the cure.
_FITS = {
    "flow.scale": ("flow_scale", 0.1, "fly at 0.5 m/s or more, with a rangefinder"),
    "flow.rotation": ("flow_turn", 0.03, "fly at 0.5 m/s or more, with brisk changes of direction"),
    "flow.time_offset": ("flow_delay", 0.02, "fly with brisk changes of direction"),
}
# What the next flight is left to learn. The scale keeps its doubt, as it goes with the floor.
_NEXT_DELAY_SIGMA_S = 0.02


def _remounted(beliefs: list[Belief], settings: Settings) -> dict[str, Any]:
    """What mends a sensor that is turned, mirrored or far out of scale."""
    sums = np.sum([belief.memory("flow_axes") for belief in beliefs], axis=0) / len(beliefs)
    best = flow_axes.fits_of(sums)[0]
    if best.evidence < beliefs[-1].layout.model.tuning.flow_evidence or not best.explains:
        return {}
    cure = flow_axes.mounting_for(best, settings)
    return cure | {"flow.scale": [x / best.gain for x in cure.get("flow.scale", settings["flow.scale"])]}


def fit(flight: Flight, settings: Settings, result: Calibration) -> None:
    beliefs = sampled_beliefs(flight, settings := Settings(settings, _WIDE))
    if cure := _remounted(beliefs, settings):
        beliefs = sampled_beliefs(flight, settings := Settings(settings, cure))
    used = [belief for belief in beliefs if "flow" in belief.believed(belief.stamp_ns)]
    if len(used) < _LEAST_BELIEFS:
        result.refusals["flow.*"] = (
            "it was hardly used; fly higher, over a lit floor with a pattern, and set volume.min"
        )
        return
    late, (roll, pitch, yaw) = used[len(used) // 3 :], settings["flow.rotation"]
    for name, (block, widest, advice) in _FITS.items():
        values = np.array([belief.block(block)[0] for belief in late])
        mean, scatter = jackknife(lambda rows, values=values: values[rows].mean(), len(values))  # type: ignore[misc]
        sigma = math.hypot(scatter, np.median([belief.sigmas(block)[0] for belief in late]))
        if not sigma < widest:
            result.refusals[name] = f"the motion does not show it; {advice}"
            result.values |= {name: cure[name]} if name in cure else {}
        elif name == "flow.scale":
            result.accept(name, np.array(settings[name]) / mean, np.abs(settings[name]) * sigma / mean**2)
        elif name == "flow.rotation":
            result.accept(name, [roll, pitch, math.remainder(yaw + mean, math.tau)], sigma)
        else:
            result.accept(name, settings[name] - mean, sigma)
            result.values["flow.delay_sigma"] = _NEXT_DELAY_SIGMA_S
    noises = np.array([belief.memory("flow_noise")[0] for belief in late])
    result.accept("flow.noise", *jackknife(lambda rows: noises[rows].mean(), len(noises)))
