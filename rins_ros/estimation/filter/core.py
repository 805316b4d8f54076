"""The blocks and constants of the process model: the thesis's state, and drag."""

from __future__ import annotations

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
    coefficients = settings["drag.coefficients"]
    blocks = [
        # The start sets these three.
        Block("position", 3),
        Block("velocity", 3),
        Block("attitude", 3),
        Block("gyro_bias", 3, settings["imu.gyro_bias_sigma"], settings["imu.gyro_bias_walk"]),
        accel_bias,
        Block("drag", 2, drag_sigma, min(_DRAG_WALK, 0.01 * drag_sigma), coefficients[:2], estimated=learns),
        Block("drag_offset", 2, settings["drag.offset_sigma"], settings["drag.offset_walk"], estimated=learns),
    ]
    constants = {
        "thesis": thesis,
        "uses_drag": uses_drag,
        "robust": settings["filter.robust"],
        "drag_z": coefficients[2],
        "drag_psd": settings["drag.noise"] ** 2,
        "thrust_psd": settings["thesis.thrust_noise"] ** 2,
        "tag_offset_m": settings["tag.offset"],
    }
    return Declaration(blocks, [Memory("origin")], constants)  # the start-up hypothesis that one descends from
