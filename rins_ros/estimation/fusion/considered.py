"""Priors and doubts that act on the published Gaussian alone. They are not fed back, and so count once."""

from __future__ import annotations

import math

from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, GRAVITY, POS, VEL, Model
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.maths.matrices import add_outer, add_scaled
from rins_ros.estimation.maths.scratch import copied
from rins_ros.estimation.maths.vectors import Array, Mat3, cross, mat, outer, put_block, vec
from rins_ros.estimation.sensors.ranges import mean_excess_m2

_CALIBRATED_M, _CALIBRATED_S = 0.02, 0.01  # what a calibration leaves of a radio's offset and delay
_LEAST_LAG_S = 0.2  # of a filter that shows in the ranges' roughness
_STEADY_M_S = 1.0  # a slower vehicle's course says little of its heading


@kernel
def _favour_zero(
    covariance: Array, shift: Array, i: int, mean: float, sigmas: tuple[float, float], share: float
) -> float:
    """Exchange entry `i`'s wide prior for a mixture of it and a narrow one, in place. Returns the likelihood."""
    narrow, wide = sigmas
    if i >= len(shift) or wide < 2.0 * narrow:
        return 1.0
    spread, error, ratio_variance = copied(covariance[i]), mean + shift[i], 1.0 / (narrow**-2 - wide**-2)
    variance = spread[i] + ratio_variance
    mass = share * wide / narrow * math.sqrt(ratio_variance / variance) * math.exp(-0.5 * error**2 / variance)
    part = mass / (mass + 1.0 - share)
    add_scaled(shift, -part * error / variance, spread)
    add_outer(covariance, part * ((1.0 - part) * error**2 / variance - 1.0) / variance, spread, spread)
    return mass + 1.0 - share


@kernel
def favour_calibrated(state: Array, covariance: Array, shift: Array, model: Model) -> float:
    """The prior that many radios are calibrated. It acts on what is published, and so counts once."""
    offset, delay, share = model.at.range_offset, model.at.range_delay, model.tuning.calibrated_share
    mass = _favour_zero(covariance, shift, offset, state[offset], (_CALIBRATED_M, model.range.offset_sigma_m), share)
    return mass * _favour_zero(
        covariance, shift, delay, state[delay], (_CALIBRATED_S, model.range.delay_sigma_s), share
    )


@kernel
def consider_smoothing(state: Array, rotation: Mat3, memory: Array, covariance: Array, model: Model) -> None:
    """Add the doubt in a filter's lag, in place. It is learned too short, as that hides errors in the velocity.

    On a curve, what is missed turns the heading too.
    """
    if memory[model.at.range_is_smoothed]:
        lag_s, v, up = max(state[model.at.range_delay], _LEAST_LAG_S), vec(state, VEL), rotation.z
        accel = vec(memory, model.at.range_force) - vec(state, ACCEL_BIAS) - GRAVITY * up
        along_m, across_m = lag_s * (rotation @ v), 0.5 * lag_s**2 * (rotation @ accel)
        turn_rad = lag_s * (up @ cross(v, accel)) / (v @ v + _STEADY_M_S**2)
        put_block(covariance, POS, POS, mat(covariance) + outer(along_m, along_m) + outer(across_m, across_m))
        put_block(covariance, ATT, ATT, mat(covariance, ATT, ATT) + turn_rad**2 * outer(up, up))


@kernel
def _consider(own: Array, i: int, variance: float, covariance: Array) -> None:
    """Add what more doubt in entry `i` does to an estimate whose covariance is `own`, in place."""
    if i < len(own):
        spread = copied(own[i, : len(covariance)])  # the two may be one array
        add_outer(covariance, variance / own[i, i] ** 2, spread, spread)


@kernel
def consider_offset(state: Array, memory: Array, covariance: Array, model: Model) -> None:
    """Add what doubt in the offset does to the other entries, in place: its walk, and the part that a mark taught.

    A wrong mark teaches a wrong offset, and the flight cannot mend that through a poor radio's errors.
    Fed back, this doubt would only let those errors move the position.
    """
    i = model.at.range_offset
    if i < len(covariance):
        links_m2 = mean_excess_m2(memory, model)
        taught_m = model.tuning.mistaught_share * state[i] * memory[model.at.had_mark]
        variance = memory[model.at.offset_walked_m2] + taught_m**2 * links_m2 / (links_m2 + model.tuning.mimic_m**2)
        _consider(covariance, i, variance, covariance)


@kernel
def consider_floor(own: Array, memory: Array, covariance: Array, model: Model) -> None:
    """No step shows a ramp or a mat. Fed back, that doubt would let the radio's errors move the height."""
    share = model.core.robust * (1.0 - math.exp(-memory[model.at.floor_way_m] / model.tuning.floor_fade_m))
    _consider(own, model.at.height_offset, share * model.tuning.floor_m**2, covariance)


@kernel
def consider_links(own: Array, memory: Array, covariance: Array, model: Model) -> None:
    """Either the mark was wrong or the anchors read unevenly, and a real radio's errors hide which."""
    for slot in range(int(model.range.slots * memory[model.at.links_are_doubted])):
        _consider(own, model.at.range_bias + slot, model.tuning.uneven_m**2, covariance)


@kernel
def consider_pushes(memory: Array, covariance: Array, model: Model) -> None:
    """A floor or ceiling that keeps pushing the estimate back hides a fault, which the ranges would else show."""
    covariance[POS + 2, POS + 2] += (model.tuning.pushed_share * memory[model.at.pushed_m]) ** 2
