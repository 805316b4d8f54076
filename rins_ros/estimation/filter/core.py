"""The blocks and constants of the process model: the thesis's state, and drag."""

from __future__ import annotations

import numpy as np

from rins_ros.estimation import tuning
from rins_ros.estimation.filter.adapter import adapted
from rins_ros.estimation.filter.blocks import Block, Declaration, Memory
from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.settings import Settings

_DRAG_WALK = 1e-3  # 1/s/√s; drag follows thrust and the battery a little


def declare(settings: Settings) -> Declaration:
    thesis, uses_drag = settings["filter.model"] == "thesis", settings["filter.model"] != "strapdown"
    learns, drag_sigma = settings["drag.learn"] and uses_drag, settings["drag.coefficient_sigma"]
    sigma, walk = settings["imu.accel_bias_sigma"], settings["imu.accel_bias_walk"]
    accel_bias = Block("accel_bias", 3, sigma, walk)
    if thesis:  # z holds thrust too
        walks = (walk, walk, settings["thesis.thrust_walk"])
        accel_bias = Block("accel_bias", 3, (sigma, sigma, 1.0), walks, (0.0, 0.0, GRAVITY))
    wind_m_s, coefficients = settings["wind.sigma"], settings["drag.coefficients"]
    is_given = settings.is_set("drag.noise") or not settings["filter.robust"]
    first_noise = settings["drag.noise"] if is_given else tuning.TUNING.drag_noise
    blocks = [
        # The start sets these three.
        Block("position", 3),
        Block("velocity", 3),
        Block("attitude", 3),
        Block("gyro_bias", 3, settings["imu.gyro_bias_sigma"], settings["imu.gyro_bias_walk"]),
        accel_bias,
        Block(
            "drag", 2, drag_sigma, min(_DRAG_WALK, 0.01 * drag_sigma), coefficients[:2], estimated=learns, lasting=True
        ),
        Block("drag_offset", 2, settings["drag.offset_sigma"], settings["drag.offset_walk"], estimated=learns),
        Block("wind", 2, wind_m_s, estimated=learns and wind_m_s > 0.0),  # m/s, world
    ]
    constants = {
        "thesis": thesis,
        "uses_drag": uses_drag,
        "robust": settings["filter.robust"],
        "drag_z": coefficients[2],
        "least_drag_noise": settings["drag.noise"] if is_given else tuning.TUNING.least_drag_noise,
        "first_drag_noise": first_noise,
        "drag_is_given": is_given and settings.is_set("drag.offset_walk"),
        "thrust_psd": settings["thesis.thrust_noise"] ** 2,
        "tag_offset_m": np.mean(list(settings.tags.values()) or [settings["tag.offset"]], axis=0),
    }
    memory = [
        Memory("clock_s"),  # since the start
        Memory("moving_s"),  # since the last rest
        Memory("assumption"),  # the `Assumption` to which it is an alternative
        Memory("test_ends_s"),  # of that, on the clock
        Memory("log_prior"),  # its odds against the leader, before the evidence
        Memory("survey"),  # zero if it takes the anchors as given; see `sensors/surveys.py`
        Memory("heading_error"),  # all that was added to the heading with which it began
        *adapted("drag_noise", first_noise),
    ]
    return Declaration(blocks, memory, constants)
