"""The node's subscriptions: messages in, samples to the estimator."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from operator import itemgetter

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.flights.streams import STREAMS, StreamKind, topic_of
from rins_ros.ros.endpoints import Inbox
from rins_ros.ros.inputs import Arrival, Input, input_of, taken
from rins_ros.ros.pace import Pace, Timeliness
from rins_ros.ros.shortcut import NodeEnd
from rins_ros.ros.statuses import Traffic
from rins_ros.settings import Settings

_DEPTH = 2000  # two seconds at 1 kHz
_MOST_COPIES = 4096  # that are remembered; a topic is emptied long before
_EITHER_WAY_S = 0.005  # nothing waits for a topic and a socket at once
_STALLED_NS, _CATCH_UP_S = 50_000_000, 0.001
_sent_ns = itemgetter(0)


class Subscriptions:
    def __init__(
        self,
        node: Node,
        estimator: Estimator,
        settings: Settings,
        on_estimate: Callable[[Estimate, Timeliness], None],
        others: Sequence[Input],
        shortcut: NodeEnd,
    ) -> None:
        """`others` are read in their place among the samples."""
        self.pace = Pace(bool(node.get_parameter("use_sim_time").value))
        self._node, self._estimator, self._settings, self._on_estimate = (node, estimator, settings, on_estimate)
        self.traffic: dict[str, Traffic] = {}
        self.latest: Estimate | None = None
        self.ranges_m: dict[str, tuple[int, float]] = {}  # the newest of each anchor, with its stamp
        self.busy_s = self.longest_s = 0.0
        self._anchor_ids, self._turn_ns = set(settings.anchors), time.monotonic_ns()

        kinds = [kind for kind in STREAMS.values() if kind.sensor not in ("", "imu")]
        aids = [self._listen(kind, kind.topic) for kind in kinds if settings.get(f"{kind.sensor}.enabled", True)]
        aids += [self._listen(STREAMS["ranges"], topic_of("ranges", tag_id), tag_id) for tag_id in settings.tags]
        self._poses = Inbox(node, PoseWithCovarianceStamped, "initialpose", 5, self._on_pose)
        self._imu = self._listen(STREAMS["imu"], STREAMS["imu"].topic)
        self._inputs = self._live = [self._imu, *aids, *others]
        self._by_topic = {own.inbox.topic: own for own in self._inputs}
        self._shortcut, self._is_bridged, self._is_direct = shortcut, False, False  # the IMU may come that way; it does
        self._was_open = False
        self._copies: dict[tuple[Input, int], None] = {}  # the stamps of what came that way, and is on a topic too
        shortcut.own_topics = self._by_topic

    def poll(self) -> None:
        """Call a few times a second, so that all topics are heard without an IMU too."""
        self._shortcut.look()
        self._work_off(self._inputs)
        self._poses.poll()
        for own in self._inputs:
            for _ in range(own.inbox.take_damaged()):
                self._estimator._counts.note_dropped(own.sensor or "autopilot", "damaged")
        self._choose_live()

    def _choose_live(self) -> None:
        """Each costs time with every IMU message, so only those that somebody else may send on are polled then."""
        bridged = self._shortcut.topics if self._shortcut.is_open else ()
        self._live = [
            own
            for own in self._inputs
            if own.inbox.count_publishers() > (own.inbox.topic in bridged) or (own is self._imu and not self._is_direct)
        ]

    def follow(self, timeout_s: float) -> None:
        """Wait for the IMU, and take all that has come."""
        if self._is_direct:
            self._shortcut.wait(timeout_s)
        else:
            self._imu.inbox.wait(_EITHER_WAY_S if self._is_bridged else timeout_s)
        before_ns, self._turn_ns = self._turn_ns, time.monotonic_ns()
        self.pace.note_turn(self._turn_ns - before_ns)
        self._work_off(self._live)

    def _gathered(self, inputs: Sequence[Input]) -> list[Arrival]:
        """Topics first: a copy is sent after its original, which has then come too."""
        by_topics = more = taken(inputs)
        while len(more) > 1 and more[1][1] is self._imu and len(by_topics) < _DEPTH:  # a backlog is coming in
            by_topics = by_topics + (more := taken(inputs))
        if self._shortcut.socket or self._was_open or self._copies:
            return self._with_shortcut(inputs, by_topics)
        return by_topics

    def _with_shortcut(self, inputs: Sequence[Input], by_topics: list[Arrival]) -> list[Arrival]:
        shortcut, imu, arrivals = self._shortcut, self._imu, []
        for sent_ns, items in shortcut.take() if shortcut.socket else ():
            for number, is_copied, stamp_ns, values in items:
                arrivals.append((sent_ns, own := self._by_topic[shortcut.topics[number]], (stamp_ns, values, "")))
                if is_copied:
                    self._copies[own, stamp_ns] = None
        if arrivals and time.time_ns() - arrivals[0][0] > _STALLED_NS:
            by_topics += self._caught_up([own for own in inputs if own.inbox.topic not in shortcut.topics])
        if self._copies:
            by_topics = [arrival for arrival in by_topics if (arrival[1], arrival[2][0]) not in self._copies]
            if len(self._copies) > _MOST_COPIES:
                self._copies = dict.fromkeys(list(self._copies)[_MOST_COPIES // 2 :])
        if shortcut.is_open != self._was_open:  # it may have closed as a pose was sent
            self._was_open = shortcut.is_open
            self._copies = dict.fromkeys(key for key in self._copies if key[1])  # a word without a stamp is new again
            self._is_bridged = shortcut.is_open and imu.inbox.topic in shortcut.topics
            if not shortcut.is_open:
                self._wait_on(False)
        elif shortcut.is_open and any(own is imu for _, own, _ in (by_topics if self._is_direct else arrivals)):
            self._wait_on(not self._is_direct)  # it has come the other way
        return arrivals + by_topics

    def _caught_up(self, inputs: Sequence[Input]) -> list[Arrival]:
        """After a stall the socket's backlog is there at once, while the middleware has yet to read its own."""
        arrivals, count = list[Arrival](), -1
        while count < len(arrivals) < _DEPTH:
            count = len(arrivals)
            time.sleep(_CATCH_UP_S)
            arrivals += taken(inputs)
        return arrivals

    def _wait_on(self, is_direct: bool) -> None:
        self._is_direct = is_direct
        self._choose_live()

    def _work_off(self, inputs: Sequence[Input]) -> None:
        """In the order of their sending, so that a backlog gives the same result, and looks like no clock's fault."""
        began_s, imu, arrivals = time.monotonic(), self._imu, self._gathered(inputs)
        arrivals.sort(key=_sent_ns)
        samples = [arrival for arrival in arrivals if arrival[1] is imu]
        if samples:
            self.traffic["imu"].note(began_s, len(samples))
            self._estimator._hurry(self.pace.is_behind(samples[0][0], samples[-1][0], samples[-1][2][0]))
        newest = samples[-1] if samples else None
        for arrival in arrivals:
            if arrival[1] is not imu:
                arrival[1].handle(*arrival[2])
            elif arrival is not newest:
                self._on_imu(arrival, False)
        if newest:
            self._on_imu(newest, True)
        took_s = time.monotonic() - began_s
        self.busy_s, self.longest_s = self.busy_s + took_s, max(self.longest_s, took_s / (len(samples) or 1))

    def _listen(self, kind: StreamKind, topic: str, tag_id: str | None = None) -> Input:
        def receive(stamp_ns: int, values: Sequence[float], source: str) -> None:
            traffic.note(time.monotonic())
            self._estimator._add(kind.sensor, stamp_ns, values, source, tag_id)
            if source in self._anchor_ids and 0.0 < values[0] < math.inf:
                self.ranges_m[source] = stamp_ns, values[0]

        own = input_of(self._node, kind, topic, _DEPTH, receive)
        traffic = self.traffic.setdefault(kind.sensor, Traffic(own.inbox.topic))
        if tag_id:
            traffic.topic = own.inbox.topic
        return own

    def _on_imu(self, arrival: Arrival, is_newest: bool) -> None:
        sent_ns, _, (stamp_ns, values, _) = arrival
        if estimate := self._estimator.add_imu(stamp_ns, values[:3], values[3:]):
            self.latest = estimate
            self._on_estimate(estimate, self.pace.judge(estimate.stamp_ns, sent_ns, is_newest))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self._settings["frames.map"]
        if frame not in ("", wanted):
            self._node.get_logger().warning(f"initialpose is in the frame {frame}, not {wanted}, and was ignored")
            return
        at, q = message.pose.pose.position, message.pose.pose.orientation
        yaw = math.atan2(2.0 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
        variances = [float(message.pose.covariance[7 * i]) for i in (0, 1, 2, 5)]
        x_sigma, y_sigma, z_sigma, yaw_sigma = (math.sqrt(v) if 0.0 < v < 1e6 else 0.3 for v in variances)
        height_m = at.z
        if at.z == 0.0 and variances[2] == 0.0:  # rviz gives a pose on the plan, with no height
            height_m = (self._settings["volume.min"] or (0.0, 0.0, 0.0))[2]
            if self.latest:
                height_m = float(self.latest.position_m[2])
                z_sigma = math.hypot(z_sigma, math.sqrt(self.latest.pose_covariance[2, 2]))
        self._estimator.set_pose((at.x, at.y, height_m), yaw, (x_sigma, y_sigma, z_sigma), yaw_sigma)
