"""`px4_bridge`: PX4 over uXRCE-DDS, on px4_msgs."""

from __future__ import annotations

import gc
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import px4_msgs.msg as px4
from rclpy.node import Node

from rins_ros.devices.feed import FAILED, Message
from rins_ros.devices.frames import flipped, rotation_of
from rins_ros.devices.timebase import Slip, Timebase
from rins_ros.flights.flow_messages import from_px4, px4_middle_us
from rins_ros.ros.autopilot import NodeInputs, PoseSource, Sample
from rins_ros.ros.diagnostics import Diagnostics
from rins_ros.ros.endpoints import Chores, Inbox, advertise, listening
from rins_ros.ros.entries import ERROR, WARN, Entry, entry
from rins_ros.ros.px4_state import Px4State, topic_of
from rins_ros.ros.runtime import clock_of, declared, running
from rins_ros.ros.shortcut import BridgeEnd
from rins_ros.settings.catalogue import PX4_PARAMETERS

# PX4 takes a heading in FRD for an arbitrary one, and does not arm on it.
_POSE_NED, _VELOCITY_BODY_FRD, _DOWNWARD, _NO_SAMPLE = 1, 3, 25, 2147483647
_OWN_CLOCK_NS = 5_000_000_000  # stamps this far from ours are PX4's own: UXRCE_DDS_SYNCT is off
_WAIT_S = 0.02
_REBOOT_S = 3.0  # after a silence this long, it may have forgotten its origin
Read = Callable[[Any], "tuple[int, Sequence[float]] | None"]


def _imu(m: Any) -> tuple[int, Sequence[float]] | None:
    is_valid = m.accelerometer_timestamp_relative != _NO_SAMPLE
    return (m.timestamp, (*flipped(m.gyro_rad), *flipped(m.accelerometer_m_s2))) if is_valid else None


def _height(m: Any) -> tuple[int, Sequence[float]] | None:
    is_valid = m.min_distance < m.current_distance < m.max_distance and m.signal_quality != 0
    return (m.timestamp, (m.current_distance if is_valid else math.inf,)) if m.orientation == _DOWNWARD else None


def _rotors(m: Any) -> tuple[int, Sequence[float]] | None:
    return (m.timestamp, [abs(esc.esc_rpm) * math.tau / 60.0 for esc in m.esc[: m.esc_count]]) if m.esc_count else None


# Each stream's message, its topic, and its time in µs with its values. All but the IMU need a firmware rebuild.
_SOURCES: dict[str, tuple[str, str, Read]] = {
    "mag": (
        "VehicleMagnetometer",
        "vehicle_magnetometer",
        lambda m: (m.timestamp_sample, flipped(m.magnetometer_ga, 1e-4)),
    ),
    "pressure": ("VehicleAirData", "vehicle_air_data", lambda m: (m.timestamp_sample, (m.baro_pressure_pa,))),
    "height": ("DistanceSensor", "distance_sensor", _height),
    "rotors": ("EscStatus", "esc_status", _rotors),
    "flow": ("VehicleOpticalFlow", "vehicle_optical_flow", lambda m: (px4_middle_us(m), from_px4(m))),
    "imu": ("SensorCombined", "sensor_combined", _imu),
}


class Bridge:
    def __init__(self, node: Node, values: Mapping[str, Any]) -> None:
        self._now_ns, self._counters = clock_of(node), Counter[str]()
        self._inputs = NodeInputs(node, BridgeEnd(b"", False))  # its loop waits for DDS, so it takes no shortcut
        self._samples: list[Sample] = []
        self._timebase: Timebase | None = None  # only while PX4 stamps on its own clock
        self._slip = Slip()
        self._imu_s, self._imu_ns, self._skipped = -math.inf, 0, 0.0
        self._state = Px4State(node, values, self._ours, self._counters)
        self._inboxes = [
            Inbox(node, kind, topic_of(values["fmu"], f"out/{topic}", kind), 100, self._handler(stream, read))
            for stream, (name, topic, read) in _SOURCES.items()
            if (kind := getattr(px4, name, None))
        ]
        self._poses = PoseSource(node, values["feed_rate"], self._send) if values["feed"] else None
        if self._poses:
            topic = topic_of(values["fmu"], "in/vehicle_visual_odometry", px4.VehicleOdometry)
            self._publisher = advertise(node, px4.VehicleOdometry, topic, listening(10))

    def poll(self) -> None:
        """The IMU and the pose set the pace."""
        self._inboxes[-1].wait(_WAIT_S, self._poses.odometry if self._poses else None)
        self._state.poll()
        for inbox in self._inboxes:
            inbox.poll()
        samples, self._samples = self._samples, []
        self._inputs.publish(samples, self._state.handover)
        if self._poses:
            self._poses.poll(self._state.handover)

    def _ours(self, time_us: int) -> int:
        return self._timebase.ours(1000 * time_us) if self._timebase else 1000 * time_us + self._slip.ns

    def _handler(self, stream: str, read: Read) -> Callable[[Any], None]:
        def handle(message: Any) -> None:
            if sample := read(message):
                time_us = sample[0] or message.timestamp
                if stream == "imu":
                    self._keep_time(1000 * time_us, 1000 * message.gyro_integral_dt)
                self._counters[stream] += 1
                self._samples.append((stream, self._ours(time_us), sample[1]))

        return handle

    def _keep_time(self, time_ns: int, span_ns: int) -> None:
        """`span_ns` is what the sample covers."""
        now_ns, has_rebooted = self._now_ns(), time_ns < self._imu_ns - 1_000_000_000
        self._skipped += 0.01 * ((0 < 1.5 * span_ns < time_ns - self._imu_ns) - self._skipped)
        if has_rebooted or time.monotonic() - self._imu_s > _REBOOT_S:
            self._state.forget()
        # A backlog's stamps are far from ours too, and must stay old.
        is_still_shared = self._imu_ns and not (self._timebase or has_rebooted)
        self._imu_s, self._imu_ns = time.monotonic(), time_ns
        if is_still_shared or abs(now_ns - time_ns) < _OWN_CLOCK_NS:
            self._timebase = None
            self._slip.note(time_ns, now_ns)
        else:
            self._timebase = Timebase() if has_rebooted or not self._timebase else self._timebase
            self._timebase.note_arrival(time_ns, now_ns)

    def _send(self, message: Message) -> None:
        """PX4 fuses even a failed pose unless it is told not to, so none is sent."""
        admitted = self._state.handover.admit(message, self._now_ns())
        if admitted is None or admitted.quality == FAILED:
            return
        state, reset_counter, quality = admitted
        (x, y, z, w), to_body = state.quaternion_xyzw, rotation_of(state.quaternion_xyzw).T
        time_ns = self._timebase.theirs(state.stamp_ns) if self._timebase else state.stamp_ns - self._slip.ns
        fields = {
            "position": state.position_m,
            "q": (w, x, y, z),
            "velocity": state.velocity_m_s,
            "angular_velocity": state.rate_rad_s,
            "position_variance": state.pose_covariance.diagonal()[:3],
            "orientation_variance": (to_body @ state.pose_covariance[3:, 3:] @ to_body.T).diagonal(),
            "velocity_variance": state.twist_covariance.diagonal()[:3],
        }
        odometry = px4.VehicleOdometry(**{name: [float(part) for part in values] for name, values in fields.items()})
        odometry.timestamp = odometry.timestamp_sample = max(time_ns // 1000, 0)
        odometry.pose_frame, odometry.velocity_frame = _POSE_NED, _VELOCITY_BODY_FRD
        odometry.reset_counter, odometry.quality = reset_counter, quality
        self._publisher.publish(odometry)
        self._counters["poses"] += 1

    def _problems(self) -> Iterator[tuple[int, str]]:
        if time.monotonic() - self._imu_s > 1.0:
            yield (
                ERROR,
                f"{self._inboxes[-1].topic} is silent; is the agent running, and px4_msgs of the firmware's branch?",
            )
        if self._poses:
            if not self._publisher.get_subscription_count():
                yield WARN, f"nothing subscribes to {self._publisher.topic_name}"
            yield from self._poses.problems()
            yield from self._state.problems()
        if self._skipped > 0.5:
            yield WARN, "PX4 skips IMU samples; raise its rate_limit in dds_topics.yaml, or set IMU_INTEG_RATE to 100"

    def health(self) -> Entry:
        values = {"clock": "PX4's own" if self._timebase else "shared", **self._counters}
        values |= self._poses.values() if self._poses else {}
        return entry("autopilot", list(self._problems()), "feeding" if self._poses else "only listening", values)


def run(argv: Sequence[str]) -> None:
    with running("px4_bridge", argv) as (node, given):
        bridge, diagnostics = Bridge(node, declared(node, given, PX4_PARAMETERS)), Diagnostics(node)
        chores, report_s = Chores(node), time.monotonic() + 1.0
        gc.freeze()  # a full collection would hold the pose up
        while True:
            bridge.poll()
            if time.monotonic() >= report_s:
                report_s = time.monotonic() + 1.0
                diagnostics.publish([bridge.health()])
            else:
                chores.do()
