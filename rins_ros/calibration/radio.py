"""Each anchor's noise and bias, and the ranges' time offset."""

from __future__ import annotations

from functools import partial

import numpy as np

from rins_ros.calibration.fitting import BLOCKS, Calibration, Reference, jackknife
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.replay import replay
from rins_ros.evaluation.scoring import range_errors_m
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_LEAST_RANGES, _WORST_BIAS_SIGMA_M, _WORST_OFFSET_SIGMA_S = 100, 0.05, 0.02
_MAD_TO_SIGMA = 1.4826
_OFFSETS_S = np.linspace(-0.3, 0.3, 7)


def _spread_and_centre(errors: Array, rows: Array) -> tuple[float, float]:
    centre = np.median(errors[rows])
    return _MAD_TO_SIGMA * np.median(np.abs(errors[rows] - centre)), centre


def _jitter_m(flight: Flight, anchor_id: str) -> Array:
    """Each range less the line through its neighbours, scaled to one range's noise."""
    ranges = flight.with_anchors([anchor_id]).streams["ranges"]
    ranges = ranges[np.isfinite(ranges.values[:, 0])]
    values, gaps_s = ranges.values[:, 0], np.diff(ranges.stamps_ns) * 1e-9
    spans_s = gaps_s[:-1] + gaps_s[1:]
    share = gaps_s[:-1] / np.maximum(spans_s, 1e-9)
    misfit = values[1:-1] - (1.0 - share) * values[:-2] - share * values[2:]
    return np.asarray((misfit / np.sqrt(1.0 + share**2 + (1.0 - share) ** 2))[(spans_s > 0.0) & (spans_s < 0.6)])


def fit_noise_and_bias(flight: Flight, settings: Settings, reference: Reference, result: Calibration) -> None:
    for anchor_id in settings.anchors:
        noise, bias = f"range.sigmas.{anchor_id}", f"range.biases.{anchor_id}"
        truth = reference.path if reference.is_truth else None
        errors = range_errors_m(flight, settings, truth, anchor_id) if truth else _jitter_m(flight, anchor_id)
        if len(errors) < _LEAST_RANGES:
            result.refusals[noise] = result.refusals[bias] = f"only {len(errors)} usable ranges"
            continue
        (spread, centre), sigmas = jackknife(partial(_spread_and_centre, errors), len(errors))
        # The jackknife can miss a median's scatter, so it is no less than that of independent samples.
        sigmas = np.maximum(sigmas, 1.25 * spread / np.sqrt(len(errors)))
        if 1e-4 < spread < 10.0 and sigmas[0] < 0.3 * spread:
            result.accept(noise, spread, sigmas[0])
        else:
            result.refusals[noise] = f"it is not steady over the flight ({spread:.3f} +/- {sigmas[0]:.3f} m)"
        if not truth:
            result.refusals[bias] = "without truth a bias cannot be told from a shift of the path"
        elif sigmas[1] < _WORST_BIAS_SIGMA_M and abs(centre) < 10.0:
            result.accept(bias, centre, sigmas[1])
        else:
            result.refusals[bias] = f"it is not steady over the flight ({centre:+.2f} +/- {sigmas[1]:.2f} m)"


def _misfit_by_block(flight: Flight, settings: Settings, offset_s: float) -> Array:
    run = replay(flight.with_streams(truth=None), Settings(settings, {"range.time_offset": float(offset_s)}))
    rows = np.concatenate([np.zeros((0, 4)), *run.innovations.values()])
    blocks = (BLOCKS * (rows[:, 0] - offset_s) / run.metrics["duration_s"]).astype(int).clip(0, BLOCKS - 1)
    cost = np.log1p((rows[:, 1] / (2.0 * settings["range.sigma"])) ** 2)
    return np.asarray(np.bincount(blocks, cost, BLOCKS) / np.maximum(np.bincount(blocks, minlength=BLOCKS), 1))


def fit_time_offset(flight: Flight, settings: Settings, result: Calibration) -> None:
    """The offset at which the IMU predicts the ranges best. Truth has its own clock, so is not used."""
    name = "range.time_offset"
    coarse = settings[name] + _OFFSETS_S
    best = int(np.argmin([_misfit_by_block(flight, settings, offset).sum() for offset in coarse]))
    fine = coarse[best] + np.linspace(-0.1, 0.1, 5)
    misfits = np.array([_misfit_by_block(flight, settings, offset) for offset in fine])

    def lowest(blocks: Array) -> tuple[float, float]:
        bend, slope, level = np.polyfit(fine - coarse[best], misfits[:, blocks].sum(axis=1), 2)
        return coarse[best] - slope / (2.0 * max(bend, 1e-9)), bend * 0.1**2 / max(level, 1e-9)

    (offset_s, rise), (sigma_s, rise_sigma) = jackknife(lowest, BLOCKS)
    if fine[0] < offset_s < fine[-1] and sigma_s < _WORST_OFFSET_SIGMA_S and rise > max(2.0 * rise_sigma, 1e-3):
        result.accept(name, offset_s, sigma_s)
    else:
        result.refusals[name] = "no offset within 0.4 s fits clearly best; fly with brisk changes of direction"
