"""The radio: its time offset, its antenna delay, and each anchor's errors."""

from __future__ import annotations

from functools import partial

import numpy as np

from rins_ros.calibration.fitting import Calibration, Reference, jackknife, sampled_beliefs
from rins_ros.estimation.fusion.belief import Belief
from rins_ros.estimation.maths.vectors import Array
from rins_ros.estimation.sensors.radio import Radio
from rins_ros.evaluation.scoring import range_errors_m
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_LEAST_RANGES, _WORST_BIAS_SIGMA_M, _WORST_OFFSET_SIGMA_S = 100, 0.05, 0.02
_WORST_COMMON_SIGMA_M = 0.1
# What the next flight is left to learn, as radios change with temperature and load.
_NEXT_OFFSET_SIGMA_M, _NEXT_DELAY_SIGMA_S = 0.05, 0.02


def _median(errors: Array, rows: Array) -> float:
    return float(np.median(errors[rows]))


def fit_time_offset(flight: Flight, settings: Settings, result: Calibration) -> None:
    """What the filter learns, run again from its own answer. Truth has its own clock, so is not used."""
    name, offset_s, sigma_s = "range.time_offset", settings["range.time_offset"], 0.0
    for _ in range(3):
        belief = sampled_beliefs(flight, Settings(settings, {name: offset_s, "range.delay_sigma": 0.1}))[-1]
        offset_s, sigma_s = offset_s - float(belief.block("range_delay")[0]), float(belief.sigmas("range_delay")[0])
    if 0.0 < sigma_s < _WORST_OFFSET_SIGMA_S:
        result.accept(name, offset_s, sigma_s)
        result.values["range.delay_sigma"] = _NEXT_DELAY_SIGMA_S
    else:
        result.refusals[name] = "the motion does not show it; fly with brisk changes of direction"


def fit_errors(flight: Flight, settings: Settings, reference: Reference, result: Calibration) -> None:
    """Noise and wandering error are what the filter learned. The offsets come from the truth where there is one."""
    # A truth that was moved onto the estimate has taken up some of the very errors that are looked for.
    truth = reference.path if reference.is_truth and not flight.truth_is_aligned else None
    beliefs = sampled_beliefs(flight, settings)
    belief, late = beliefs[-1], beliefs[len(beliefs) // 2 :]
    # Each follows the last few seconds, so its last value is a poor guess.
    noises_m, wanders_m = (np.median([b.memory(name) for b in late], axis=0) for name in ("white_m", "wander_m"))
    slots = {name: slot for (name, _), slot in reversed(belief.slots.items())}
    biases = {}
    for name in settings.anchors:
        count = int(belief.memory("range_count")[slots[name]]) if name in slots else 0
        if count < _LEAST_RANGES:
            result.refusals[f"range.sigmas.{name}"] = result.refusals[f"range.biases.{name}"] = (
                f"only {count} usable ranges"
            )
            continue
        noise_m, wander_m = noises_m[slots[name]], wanders_m[slots[name]]
        result.accept(f"range.sigmas.{name}", noise_m, 0.1 * noise_m)
        result.accept(f"range.wanders.{name}", wander_m, 0.3 * wander_m)
        errors = range_errors_m(flight, settings, truth, name) if truth and len(settings.tags) < 2 else np.zeros(0)
        if len(errors) >= _LEAST_RANGES:
            centre_m, scatter_m = jackknife(partial(_median, errors), len(errors))
            # The jackknife can miss a median's scatter, so it is no less than that of independent samples.
            biases[name] = float(centre_m), max(float(scatter_m), 1.25 * noise_m / np.sqrt(len(errors)))
    if biases:
        offset_m = float(np.median([bias for bias, _ in biases.values()]))
        result.accept("range.offset", offset_m, np.median([sigma for _, sigma in biases.values()]))
        biases = {name: (bias - offset_m, sigma) for name, (bias, sigma) in biases.items()}
    elif _accept_offsets(belief, settings, result):
        learned, sigmas = belief.block("range_bias"), belief.sigmas("range_bias")
        biases = {
            name: ((settings.get(f"range.biases.{name}") or 0.0) + learned[slot], sigmas[slot])
            for name, slot in slots.items()
            if f"range.sigmas.{name}" in result.values
        }
    else:
        return
    result.values["range.offset_sigma"] = _NEXT_OFFSET_SIGMA_M
    for name, (bias_m, sigma_m) in sorted(biases.items()):
        if sigma_m < _WORST_BIAS_SIGMA_M:
            result.accept(f"range.biases.{name}", bias_m, sigma_m)
        else:
            result.refusals[f"range.biases.{name}"] = f"the flight leaves it at {bias_m:+.2f} +/- {sigma_m:.2f} m"


def _accept_offsets(belief: Belief, settings: Settings, result: Calibration) -> bool:
    sigmas = belief.sigmas("range_offset")
    if not 0.0 < sigmas.max() < _WORST_COMMON_SIGMA_M:
        reason = "range.offset_sigma is 0" if not sigmas.max() else "set initial.position, or fly nearer to the anchors"
        result.refusals["range.offset"] = f"it cannot be told from a shift of the path; {reason}"
        return False
    names = [f"range.offsets.{tag}" for tag in settings.tags] or ["range.offset"]
    for name, given_m, learned_m, sigma_m in zip(
        names, Radio(settings).offsets_m, belief.block("range_offset"), sigmas, strict=True
    ):
        result.accept(name, given_m + learned_m, sigma_m)
    return True
