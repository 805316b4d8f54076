"""The estimator's mechanisms, each with a way to switch it off. Estimators that are made meanwhile go without it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks import trials
from benchmarks.trials import flowless, recorded
from rins_ros.estimation import tuning
from rins_ros.estimation.fusion import alternatives, splits, suspects
from rins_ros.estimation.fusion.assumptions import Assumption
from rins_ros.estimation.integrity import recovery
from rins_ros.estimation.integrity.monitors import anchors, start
from rins_ros.estimation.sensors.sensor import Sensor
from rins_ros.estimation.startup import links

_NEVER = 1e9  # compiled code would meet inf times zero


Switch = Callable[[], AbstractContextManager[Any]]


class Mechanism(NamedTuple):
    """A figure of its trial stays under `most` only with it."""

    switched_off: Switch
    trial: trials.Trial
    figure: str  # of `Figures`
    most: float | None  # None where it gains too little for a round limit to lie between
    needs: str = ""  # a stream, without which it does nothing


def _tuned(**numbers: float) -> Switch:
    return lambda: patch.object(tuning, "TUNING", tuning.TUNING._replace(**numbers))


def _replaced(owner: object, name: str, value: object) -> Switch:
    return lambda: patch.object(owner, name, value)


def _untested(assumption: Assumption) -> Switch:
    never = alternatives.TESTS[assumption]._replace(is_due=lambda *_: False)
    return lambda: patch.dict(alternatives.TESTS, {assumption: never})


MECHANISMS = {
    "tempered evidence": Mechanism(_tuned(evidence_weight=1.0), recorded("iului-CircleSpin", "12"), "nees", 3.4),
    "forgotten evidence": Mechanism(_tuned(evidence_s=_NEVER), recorded("ardupilot-171", "02"), "rmse_m", 0.8),
    "splits at a plane": Mechanism(
        _replaced(splits, "_LEAST_PLANE_SIGMA_M", _NEVER), flowless("flow-bolt", "02"), "rmse_m", 0.5
    ),
    "splits along a ring": Mechanism(
        _replaced(splits, "_LEAST_ARC_SIGMA_M", _NEVER), recorded("px4-vision", "02"), "rmse_m", 0.6
    ),
    "a ring's bounded doubt": Mechanism(_tuned(widest_rad=_NEVER), recorded("imrc-jana01", "02"), "rmse_m", 0.4),
    "far from the mark": Mechanism(_replaced(start, "_BETTER", math.inf), trials.TOWARDS_A_WALL, "misleading", 0.02),
    "blocked at the start": Mechanism(
        _replaced(links.FirstRange, "is_blocked", False), flowless("flow-utias-sine", "7"), "nees", 6.0
    ),
    "beside the mark": Mechanism(_untested(Assumption.MARK), trials.OFF_THE_MARK, "rmse_m", 0.17),
    "lifting off": Mechanism(_untested(Assumption.GROUND), trials.GENTLE, "misleading", 0.01),
    "a late-noticed take-off": Mechanism(_tuned(lifted_evidence=0.0), trials.HIGH_TAKEOFF, "rmse_m", 0.85),
    "steady barometer": Mechanism(_untested(Assumption.BAROMETER), trials.STEADY_BAROMETER, "rmse_m", 0.3, "pressure"),
    "other headings": Mechanism(_untested(Assumption.HEADING), trials.FACING_BACK, "rmse_m", 0.2),
    "large delays": Mechanism(_untested(Assumption.DELAY), trials.LATE, "rmse_m", 0.22),
    "other surveys": Mechanism(_untested(Assumption.SURVEY), trials.MIRRORED, "misleading", 0.01),
    "uneven anchors": Mechanism(_untested(Assumption.LINKS), trials.UNEVEN, "misleading", 0.05),
    "smoothed ranges": Mechanism(_untested(Assumption.RAW), trials.AVERAGED, "nees", 2.5),
    "reversed gyroscopes": Mechanism(_untested(Assumption.SIGNS), trials.REVERSED_GYROSCOPE, "rmse_m", 0.2),
    "stronger drag": Mechanism(_untested(Assumption.DRAG), recorded("sitl-square", "1"), "rmse_m", 0.85),
    "changing wind": Mechanism(_untested(Assumption.CALM), trials.WIND, "rmse_m", 1.5),
    "leaving the volume": Mechanism(_untested(Assumption.VOLUME), trials.LEAVING, "misleading", 0.01),
    "walls": Mechanism(_tuned(escape=1.0), flowless("shaken-util", "1"), "nees", 6.0),
    "doubt from a floor's pushes": Mechanism(_tuned(pushed_share=0.0), trials.SUNK, "misleading", 0.05),
    "hover": Mechanism(_tuned(hover_m_s=1.0 / _NEVER), trials.CREEPING, "nees", 6.0),
    "noise adapter": Mechanism(_tuned(gain_per_s=0.0), trials.POOR_RADIO, "nees", 6.0),
    "walking biases": Mechanism(_tuned(lasting_share=0.0), recorded("ardupilot-171", "0"), "rmse_m", 3.0),
    "walking link biases": Mechanism(_tuned(link_share=0.0), recorded("utias-sine_xyz", "034"), "untrusted", 0.15),
    "lasting NLOS": Mechanism(_tuned(nlos_stay=0.0), trials.BLOCKED, "rmse_m", 0.23),
    "NLOS wander": Mechanism(_tuned(nlos_wander_m=0.0), recorded("carried-util", "246"), "misleading", 0.01),
    "airframe's shadow": Mechanism(_tuned(shadow_gain=0.0), recorded("miluv-circular3D", "25"), "rmse_m", 0.5),
    "partial offset update": Mechanism(_tuned(mimic_m=_NEVER), trials.REAL_RADIO, "rmse_m", 0.3),
    "walking antenna delay": Mechanism(_tuned(offset_walk=0.0), trials.MISTAUGHT, "misleading", 0.02),
    "doubt in a mark's antenna delay": Mechanism(_tuned(mistaught_share=0.0), trials.FURTHER_OFF, "misleading", 0.15),
    "calibrated radios": Mechanism(_tuned(calibrated_share=0.0), trials.CLEAN, "rmse_m", 0.12),
    "rectified vibration": Mechanism(_tuned(rectification=0.0), trials.RECTIFYING, "rmse_m", 0.7),
    "gyroscope scale": Mechanism(_tuned(scale_walk=0.0), recorded("ardupilot-171", "0"), "rmse_m", 2.9),
    "shaken accelerometer": Mechanism(_tuned(shaken_noise=_NEVER), flowless("shaken-util", "01"), "rmse_m", 0.4),
    "climb prior": Mechanism(_tuned(climb_psd=_NEVER), recorded("imrc-jana01", "01"), "rmse_m", 0.4),
    "looser in a hover": Mechanism(_tuned(held_psd=0.0), trials.CREEPING, "nees", 3.0),
    "looser at take-off": Mechanism(_tuned(takeoff_m_s=0.0), trials.LOW_TAKEOFF, "rmse_m", None),
    "its heavy tails": Mechanism(_tuned(climb_tail_s=0.0), trials.CLIMB, "rmse_m", 0.7),
    "barometer's step": Mechanism(
        _tuned(pressure_rise_m=0.0, pressure_step_m=0.0), trials.STEPPING_BAROMETER, "nees", 4.0, "pressure"
    ),
    "anchor exclusion": Mechanism(_replaced(anchors, "_OFF_M", math.inf), trials.KNOCKED, "rmse_m", 0.12),
    "plain steps": Mechanism(
        _tuned(plain_step_evidence=_NEVER, calm_step_evidence=_NEVER), trials.STEPPED, "misleading", 0.01
    ),
    "lasting steps": Mechanism(_tuned(lasting_step_evidence=_NEVER), trials.MOVED, "rmse_m", 0.3),
    "doubt from unproven faults": Mechanism(
        _replaced(suspects, "doubt_of", lambda *_: None), trials.CREEPING_ANCHOR, "misleading", 0.15
    ),
    "faults as hypotheses": Mechanism(
        _tuned(gain_evidence=_NEVER, drift_evidence=_NEVER), trials.SLOW_GYROSCOPE, "rmse_m", 0.2
    ),
    "sudden faults": Mechanism(_tuned(sudden_memory_s=1.0 / _NEVER), trials.KNOCKED_ACCELEROMETER, "untrusted", 0.2),
    "an uneven floor": Mechanism(_tuned(floor_m=0.0), trials.RAMP, "nees", 6.0, "height"),
    "aid exclusion": Mechanism(_tuned(aid_evidence=_NEVER), trials.SLIDING, "rmse_m", 0.3),
    "a rangefinder that alone holds the height": Mechanism(
        _tuned(vital_share=1.0), recorded("shaken-util", "0"), "nees", 6.0, "height"
    ),
    "flow's patches": Mechanism(
        _tuned(flow_patch=1.0 / _NEVER, flow_clarity=_NEVER), recorded("flow-utias-fast", "04"), "rmse_m", None, "flow"
    ),
    "flow's least noise": Mechanism(_tuned(flow_least_ratio=0.0), recorded("shaken-util", "01"), "nees", 3.5, "flow"),
    "blurred flow": Mechanism(_tuned(flow_blur_rad_s=_NEVER), recorded("flow-utias-sine", "01"), "nees", 1.6, "flow"),
    "flow against the IMU": Mechanism(_tuned(flow_evidence=_NEVER), trials.MIRRORED_FLOW, "rmse_m", 0.3, "flow"),
    "lasting wild flow": Mechanism(_tuned(flow_wild_lasts=0.0), trials.MIRRORED_AT_TAKEOFF, "rmse_m", 0.6, "flow"),
    "a still image": Mechanism(_tuned(flow_blank_readings=_NEVER), trials.BLANK_FLOOR, "rmse_m", 0.6, "flow"),
    "an aid's early hypothesis": Mechanism(_tuned(early_evidence=_NEVER), trials.STEPPED_FLOW, "rmse_m", 0.2, "flow"),
    "repeated values": Mechanism(_replaced(Sensor, "repeats_s", _NEVER), trials.FROZEN, "misleading", 0.01),
    "restart when lost": Mechanism(
        _replaced(recovery.Recovery, "_on_lost", lambda *_: None), trials.JOLTED, "untrusted", 0.4
    ),
    "second look at rest": Mechanism(_replaced(recovery, "_UNSURE_NS", 0), trials.SMOOTH, "rmse_m", 0.5),
}
