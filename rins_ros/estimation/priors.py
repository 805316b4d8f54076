"""From settings to the filter's model, and to what it believes before any measurement."""

from __future__ import annotations

import math

import numpy as np

from rins_ros.estimation import state as s
from rins_ros.estimation.algebra import Array
from rins_ros.settings import Settings

_FIXED = 1e-12  # the variance of an entry that is not estimated; zero would make P singular
_DRAG_WALK = 1e-3  # 1/s/√s; drag follows thrust and the battery a little
_HEIGHT_WALK = 3e-3  # m/√s


def slot_count(settings: Settings) -> int:
    return min(max(len(settings.anchors), 1), s.MAX_SLOTS)


def learns_drag(settings: Settings) -> bool:
    return bool(settings["drag.learn"] and settings["filter.model"] != "strapdown")


def error_size(settings: Settings) -> int:
    """15, unless something beyond the thesis's state is estimated."""
    extras = (
        learns_drag(settings)
        or settings["range.bias_ratio"] > 0.0
        or settings["height.enabled"]
        or settings["pressure.enabled"]
        or (settings["mag.enabled"] and settings["mag.fusion"] == "heading")
    )
    return s.RANGE_BIAS + slot_count(settings) if extras else s.CORE_SIZE


def range_bias_variance(settings: Settings) -> float:
    return float(max((settings["range.bias_ratio"] * settings["range.sigma"]) ** 2, _FIXED))


def model_from(settings: Settings) -> s.Model:
    thesis = settings["filter.model"] == "thesis"
    walk = np.zeros(s.RANGE_BIAS + slot_count(settings))
    walk[s.GYRO_BIAS : s.ACCEL_BIAS] = settings["imu.gyro_bias_walk"]
    walk[s.ACCEL_BIAS : s.CORE_SIZE] = settings["imu.accel_bias_walk"]
    if thesis:
        walk[s.ACCEL_BIAS + 2] = settings["thesis.thrust_walk"]
    if learns_drag(settings):
        walk[s.DRAG : s.DRAG_OFFSET] = min(_DRAG_WALK, 0.01 * settings["drag.coefficient_sigma"])
        walk[s.DRAG_OFFSET : s.HEIGHT_OFFSET] = settings["drag.offset_walk"]
    walk[s.HEIGHT_OFFSET] = _HEIGHT_WALK
    walk[s.PRESSURE_OFFSET] = settings["pressure.offset_walk"]
    walk[s.MAG_OFFSET] = settings["mag.offset_walk"]
    walk[s.RANGE_BIAS :] = math.sqrt(2.0 * range_bias_variance(settings) / settings["range.bias_time"])
    return s.Model(
        thesis=thesis,
        uses_drag=settings["filter.model"] != "strapdown",
        robust=settings["filter.robust"],
        drag_z=settings["drag.coefficients"][2],
        drag_psd=settings["drag.noise"] ** 2,
        thrust_psd=settings["thesis.thrust_noise"] ** 2,
        bias_time_s=settings["range.bias_time"],
        tag_offset_m=np.array(settings["tag.offset"]),
        walk_psd=walk**2,
        volume_m=volume_from(settings),
    )


def volume_from(settings: Settings) -> Array:
    """The low and the high corner; a wall that is not set is far away."""
    corners = np.array([[-s.FAR_M] * 3, [s.FAR_M] * 3])
    for row, name in enumerate(("volume.min", "volume.max")):
        if settings["volume.enabled"] and settings[name]:
            corners[row] = settings[name]
    return corners


def sensor_prior(settings: Settings, field_is_known: bool) -> tuple[Array, Array]:
    """The state and its variances, but for position, velocity and attitude."""
    state = np.zeros(s.RANGE_BIAS + slot_count(settings))
    state[s.DRAG : s.DRAG_OFFSET] = settings["drag.coefficients"][:2]
    variances = np.full(len(state), _FIXED)
    variances[s.GYRO_BIAS : s.ACCEL_BIAS] = settings["imu.gyro_bias_sigma"] ** 2
    variances[s.ACCEL_BIAS : s.CORE_SIZE] = settings["imu.accel_bias_sigma"] ** 2
    if settings["filter.model"] == "thesis":
        state[s.ACCEL_BIAS + 2], variances[s.ACCEL_BIAS + 2] = s.GRAVITY, 1.0
    if learns_drag(settings):
        variances[s.DRAG : s.DRAG_OFFSET] = settings["drag.coefficient_sigma"] ** 2
        variances[s.DRAG_OFFSET : s.HEIGHT_OFFSET] = settings["drag.offset_sigma"] ** 2
    variances[s.HEIGHT_OFFSET] = settings["height.offset_sigma"] ** 2
    variances[s.PRESSURE_OFFSET] = 30.0**2
    # Without a known field the first reading sets the offset, which is how the field is learned.
    variances[s.MAG_OFFSET] = (settings["mag.offset_sigma"] if field_is_known else math.pi) ** 2
    variances[s.RANGE_BIAS :] = range_bias_variance(settings)
    return state, variances[: error_size(settings)]
