"""The estimator's mechanisms, each with a way to switch it off. Estimators that are made meanwhile go without it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks import trials
from benchmarks.trials import recorded
from rins_ros.estimation import tuning
from rins_ros.estimation.fusion import alternatives, splits
from rins_ros.estimation.fusion.alternatives import Assumption
from rins_ros.estimation.integrity import recovery
from rins_ros.estimation.integrity.monitors import anchors

_NEVER = 1e9  # compiled code would meet inf times zero


class Mechanism(NamedTuple):
    switched_off: Callable[[], AbstractContextManager[Any]]
    needs: str = ""  # a stream, without which it does nothing


def _tuned(needs: str = "", **numbers: float) -> Mechanism:
    return Mechanism(lambda: patch.object(tuning, "TUNING", tuning.TUNING._replace(**numbers)), needs)


def _replaced(owner: object, name: str, value: object) -> Mechanism:
    return Mechanism(lambda: patch.object(owner, name, value))


def _untested(assumption: Assumption, needs: str = "") -> Mechanism:
    never = alternatives.TESTS[assumption]._replace(is_due=lambda *_: False)
    return Mechanism(lambda: patch.dict(alternatives.TESTS, {assumption: never}), needs)


MECHANISMS = {
    "tempered evidence": _tuned(evidence_weight=1.0),
    "forgotten evidence": _tuned(evidence_s=_NEVER),
    "splits at a plane": _replaced(splits, "_LEAST_PLANE_SIGMA_M", _NEVER),
    "splits along a ring": _replaced(splits, "_LEAST_ARC_SIGMA_M", _NEVER),
    "beside the mark": _untested(Assumption.MARK),
    "lifting off": _untested(Assumption.GROUND),
    "steady barometer": _untested(Assumption.BAROMETER, "pressure"),
    "other headings": _untested(Assumption.HEADING),
    "large delays": _untested(Assumption.DELAY),
    "other surveys": _untested(Assumption.SURVEY),
    "stronger drag": _untested(Assumption.DRAG),
    "changing wind": _untested(Assumption.CALM),
    "leaving the volume": _untested(Assumption.VOLUME),
    "walls": _tuned(escape=1.0),
    "hover": _tuned(hover_m_s=1.0 / _NEVER),
    "noise adapter": _tuned(gain_per_s=0.0),
    "walking biases": _tuned(lasting_share=0.0),
    "lasting NLOS": _tuned(nlos_stay=0.0),
    "NLOS wander": _tuned(nlos_wander_m=0.0),
    "airframe's shadow": _tuned(shadow_gain=0.0),
    "partial offset update": _tuned(mimic_m=_NEVER),
    "calibrated radios": _tuned(calibrated_share=0.0),
    "rectified vibration": _tuned(rectification=0.0),
    "gyroscope scale": _tuned(scale_walk=0.0),
    "shaken accelerometer": _tuned(shaken_noise=_NEVER),
    "climb prior": _tuned(climb_psd=_NEVER),
    "looser in a hover": _tuned(held_psd=0.0),
    "its heavy tails": _tuned(climb_tail_s=0.0),
    "barometer's step": _tuned("pressure", pressure_rise_m=0.0, pressure_step_m=0.0),
    "anchor exclusion": _replaced(anchors, "_OFF_M", math.inf),
    "restart when lost": _replaced(recovery.Recovery, "_on_lost", lambda *_: None),
    "second look at rest": _replaced(recovery, "_UNSURE_NS", 0),
}


class Witness(NamedTuple):
    """A trial whose figure stays under `most` only with the mechanism."""

    trial: trials.Trial
    figure: str  # of `Figures`
    most: float


WITNESSES = {
    "tempered evidence": Witness(recorded("iului-CircleSpin", "02"), "nees", 2.5),
    "forgotten evidence": Witness(recorded("carried-util", "06"), "misleading", 0.01),
    "splits at a plane": Witness(recorded("iului-SquareBob", "012"), "untrusted", 0.7),
    "splits along a ring": Witness(recorded("utias-sine_xyz", "45"), "rmse_m", 0.8),
    "beside the mark": Witness(trials.OFF_THE_MARK, "rmse_m", 0.17),
    "lifting off": Witness(trials.GENTLE, "misleading", 0.01),
    "steady barometer": Witness(trials.STEADY_BAROMETER, "rmse_m", 0.3),
    "other headings": Witness(trials.FACING_BACK, "rmse_m", 0.2),
    "large delays": Witness(trials.LATE, "rmse_m", 0.22),
    "other surveys": Witness(trials.MIRRORED, "misleading", 0.02),
    "stronger drag": Witness(recorded("sitl-square", "0"), "rmse_m", 0.5),
    "changing wind": Witness(trials.WIND, "rmse_m", 1.5),
    "leaving the volume": Witness(trials.LEAVING, "misleading", 0.01),
    "walls": Witness(trials.ONE_ANCHOR, "rmse_m", 0.57),
    "hover": Witness(trials.CREEPING, "nees", 6.0),
    "noise adapter": Witness(trials.POOR_RADIO, "nees", 6.0),
    "walking biases": Witness(recorded("ardupilot-171", "0"), "rmse_m", 3.05),
    "lasting NLOS": Witness(trials.BLOCKED, "rmse_m", 0.23),
    "NLOS wander": Witness(trials.BLOCKED, "rmse_m", 0.21),
    "airframe's shadow": Witness(recorded("miluv-circular3D", "25"), "rmse_m", 0.5),
    "partial offset update": Witness(trials.REAL_RADIO, "rmse_m", 0.3),
    "calibrated radios": Witness(trials.CLEAN, "rmse_m", 0.12),
    "rectified vibration": Witness(recorded("shaken-util", "0"), "rmse_m", 1.4),
    "gyroscope scale": Witness(recorded("ardupilot-171", "0"), "rmse_m", 3.5),
    "shaken accelerometer": Witness(recorded("shaken-util", "01"), "rmse_m", 0.4),
    "climb prior": Witness(recorded("imrc-jana01", "01"), "rmse_m", 0.4),
    "looser in a hover": Witness(trials.CREEPING, "nees", 3.0),
    "its heavy tails": Witness(trials.CLIMB, "rmse_m", 0.7),
    "barometer's step": Witness(trials.STEPPING_BAROMETER, "misleading", 0.01),
    "anchor exclusion": Witness(trials.KNOCKED, "rmse_m", 0.12),
    "restart when lost": Witness(trials.JOLTED, "untrusted", 0.4),
    "second look at rest": Witness(trials.SMOOTH, "rmse_m", 0.5),
}
