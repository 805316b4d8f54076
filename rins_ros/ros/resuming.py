"""Keeps a node that starts in flight from believing the take-off pose, and gives it a better one."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import Bool

from rins_ros.devices.frames import State, heading_rad, rotated
from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.startup.hints import Course, Hint
from rins_ros.ros.checkpoint import Checkpoint
from rins_ros.ros.inputs import Input
from rins_ros.ros.states import ARMED_TOPIC, ESTIMATE_TOPIC, STATE_FIELDS, state_of
from rins_ros.ros.wire import STAMP
from rins_ros.settings import Settings

_PATIENCE_S = 3.0  # for the autopilot's word, once the IMU comes
_FRESH_S = 0.5
_AWAITED = "the autopilot to say whether it is armed, and where"


def hint_of(state: State) -> Hint | None:
    """From an autopilot's estimate, or None if that has not even a heading."""
    variances = state.pose_covariance.diagonal().tolist()
    sigmas = [math.sqrt(variance) if variance > 0.0 else math.inf for variance in variances]
    speed_variance = float(state.twist_covariance[0, 0])
    numbers = *sigmas[3:], speed_variance, *state.position_m, *state.velocity_m_s
    if not (math.isfinite(sum(numbers)) and speed_variance > 0.0 and 0.99 < math.hypot(*state.quaternion_xyzw) < 1.01):
        return None
    yaw_rad = heading_rad(state.quaternion_xyzw)
    if not math.isfinite(sum(sigmas)):
        return Hint(yaw_rad=yaw_rad, yaw_sigma_rad=sigmas[5])
    x, y, z, w = state.quaternion_xyzw
    up = rotated((-x, -y, -z, w), (0.0, 0.0, 1.0))
    course = Course(state.stamp_ns, up, sigmas[3], state.velocity_m_s, math.sqrt(speed_variance))
    return Hint(state.position_m, sigmas[:3], yaw_rad, sigmas[5], is_given=True, course=course)


class Resuming:
    """The autopilot's word comes first. Without one, a checkpoint of a moment ago shows a flight."""

    def __init__(self, node: Node, estimator: Estimator, settings: Settings) -> None:
        self._estimator, self._checkpoint = estimator, Checkpoint(node.get_fully_qualified_name(), settings)
        is_live = not node.get_parameter("use_sim_time").value
        self._saved = self._checkpoint.load(time.time_ns()) if is_live else None
        if self._saved:
            estimator._barometer.first_pa = self._saved.first_pa
        self.inputs = [
            Input(node, Odometry, ESTIMATE_TOPIC, 200, self._on_estimate, (STAMP, *STATE_FIELDS)),
            Input(node, Bool, ARMED_TOPIC, 200, self._on_armed, ["data"], lambda numbers: (0, numbers, "")),
        ]
        self._is_expected: bool = settings["autopilot.bridge"]
        self._is_armed: bool | None = None
        self._hint: Hint | None = None  # from its estimate
        self._heard_s = self._state_s = -math.inf
        self._patient_until_s, self._has_started = math.inf, False
        self._tell()

    @property
    def word(self) -> str:
        if time.monotonic() - self._heard_s < 4.0 * _FRESH_S:
            return "armed" if self._is_armed else "disarmed"
        return "silent" if self._is_expected else "none"

    def _on_armed(self, _: int, values: Sequence[float], __: str) -> None:
        self._is_armed, self._is_expected, self._heard_s = bool(values[0]), True, time.monotonic()
        self._tell()

    def _on_estimate(self, stamp_ns: int, values: Sequence[float], _: str) -> None:
        self._hint, self._state_s = hint_of(state_of(stamp_ns, values)), time.monotonic()

    def review(self, latest: Estimate | None, has_imu: bool, is_live: bool) -> None:
        """Call a few times a second."""
        self._has_started |= latest is not None
        if has_imu and self._patient_until_s == math.inf:
            self._patient_until_s = time.monotonic() + _PATIENCE_S
        if has_imu and not is_live:
            self._saved = None
        self._is_expected |= not self._has_started and self.inputs[1].inbox.count_publishers() > 0
        self._tell()
        if latest and is_live and self._is_armed is not False and latest.phase in (Phase.FLIGHT, Phase.LANDING):
            self._checkpoint.save(latest, self._estimator._barometer.first_pa)
        elif latest:
            self._checkpoint.clear()

    def _tell(self) -> None:
        now_s, saved = time.monotonic(), None if self._has_started else self._saved
        has_state = now_s - self._state_s < _FRESH_S
        hint = self._hint if has_state and self._is_armed else None
        # A new bridge hears that the vehicle is armed before it learns where, and a hover would never show the heading.
        is_told = self._is_armed is False or hint is not None
        own = saved.hint(time.time_ns()) if saved and self._is_armed is not False else None
        if own and not (hint and hint.course):
            hint = own._replace(yaw_rad=hint.yaw_rad, yaw_sigma_rad=hint.yaw_sigma_rad) if hint else own
        elif self._is_armed:
            hint = (hint or Hint())._replace(learned=saved.learned if saved else None)
        waits = self._is_expected and not is_told and now_s < self._patient_until_s
        self._estimator._note_vehicle(hint, _AWAITED * waits)
