"""The path and the markers for rviz. They are built only while someone listens."""

from __future__ import annotations

import math
import textwrap
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from rins_ros.devices.frames import heading_rad
from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.fusion import output
from rins_ros.estimation.integrity.faults import Fault
from rins_ros.estimation.maths.rotations import quaternion_xyzw
from rins_ros.estimation.maths.vectors import mat
from rins_ros.flights.messages import set_pose, set_xyz
from rins_ros.flights.streams import fill
from rins_ros.pose_parts import HEADING, HORIZONTAL, NAMES, VERTICAL
from rins_ros.ros.endpoints import Inbox, advertise
from rins_ros.ros.runtime import stamp_ns_of
from rins_ros.settings import Settings

_RED, _BLUE, _AMBER, _GREY, _GREEN = (
    (0.9, 0.2, 0.2),
    (0.2, 0.5, 1.0),
    (1.0, 0.7, 0.1),
    (0.8, 0.8, 0.8),
    (0.3, 0.8, 0.3),
)
_TRUTH_EVERY_NS, _FRESH_NS = 190_000_000, 1_000_000_000
_WEDGE_M = 0.8


def _point(values: Sequence[float]) -> Point:
    return Point(x=float(values[0]), y=float(values[1]), z=float(values[2]))


def _colour_of(estimate: Estimate, parts: int) -> Sequence[float]:
    return (
        _BLUE if estimate.standing.allows(parts, False) else _AMBER if estimate.standing.allows(parts, True) else _RED
    )


def _ring(radius_m: float) -> Any:
    """The ends of the lines of a level circle."""
    angles = np.linspace(0.0, 2.0 * math.pi, 17).repeat(2)[1:-1]
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles), 0.0 * angles])


class Display:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._frame, self._anchors = settings["frames.map"], settings.anchors
        self._path_publisher = advertise(node, Path, "~/path", 1)
        self._marker_publisher = advertise(node, MarkerArray, "~/markers", 1)
        self._poses: deque[PoseStamped] = deque(maxlen=settings["path.length"])
        self._unmade: deque[tuple[int, list[float]]] = deque(maxlen=settings["path.length"])  # that follow those
        self._truth: deque[Point] = deque(maxlen=settings["path.length"])
        self._pose_ns = self._truth_ns = 0
        self._truth_inbox = Inbox(node, PoseStamped, "truth", 5, self._on_truth)

    def _on_truth(self, message: PoseStamped) -> None:
        stamp_ns, at = stamp_ns_of(message), message.pose.position
        if stamp_ns < self._truth_ns - _FRESH_NS:
            self._truth.clear()
        if abs(stamp_ns - self._truth_ns) >= _TRUTH_EVERY_NS and math.isfinite(at.x + at.y + at.z):
            self._truth.append(at)
            self._truth_ns = stamp_ns

    def update(
        self,
        latest: Estimate | None,
        ranges_m: Mapping[str, tuple[int, float]],
        faults: Sequence[Fault],
        with_path: bool,
    ) -> None:
        self._truth_inbox.poll()
        if latest and latest.stamp_ns != self._pose_ns:
            if latest.stamp_ns < self._pose_ns:
                self._poses.clear()
                self._unmade.clear()
            self._pose_ns = latest.stamp_ns
            self._unmade.append((latest.stamp_ns, latest.row[: output.VELOCITY].tolist()))
        if with_path and (self._poses or self._unmade) and self._path_publisher.get_subscription_count():
            while self._unmade:
                self._poses.append(fill(PoseStamped(), "truth", *self._unmade.popleft(), self._frame))
            self._path_publisher.publish(Path(header=self._poses[-1].header, poses=list(self._poses)))
        if self._marker_publisher.get_subscription_count():
            moving = self._vehicle(latest, ranges_m) if latest else ()
            self._marker_publisher.publish(MarkerArray(markers=[*self._fixed(), *moving, self._notice(latest, faults)]))

    def _marker(
        self, group: str, kind: int, size_m: float, colour: Sequence[float], alpha: float = 1.0, number: int = 0
    ) -> Marker:
        marker = Marker(ns=group, id=number, type=kind, color=ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=alpha))
        marker.header.frame_id, marker.pose.orientation.w = self._frame, 1.0
        set_xyz(marker.scale, [size_m] * 3)
        return marker

    def _lines(self, group: str, kind: int, width_m: float, colour: Sequence[float], points: Sequence[Point]) -> Marker:
        marker = self._marker(group, kind, width_m, colour)
        marker.points, marker.action = list(points), Marker.ADD if len(points) > 1 else Marker.DELETE
        return marker

    def _notice(self, latest: Estimate | None, faults: Sequence[Fault]) -> Marker:
        """The faults, above the vehicle or else above the origin."""
        marker = self._marker(
            "faults", Marker.TEXT_VIEW_FACING, 0.12, _RED if any(f.blocks_trust for f in faults) else _AMBER
        )
        marker.pose.position = _point((latest.position_m if latest else np.zeros(3)) + np.array([0.0, 0.0, 0.8]))
        marker.text = "\n".join(textwrap.fill(f"{fault.code}: {fault.message}", 60) for fault in faults[:4])
        marker.action = Marker.ADD if faults else Marker.DELETE
        return marker

    def _fixed(self) -> Iterator[Marker]:
        for number, (name, at) in enumerate(self._anchors.items()):
            box, text = (
                self._marker("anchors", Marker.CUBE, 0.15, _RED, number=number),
                self._marker("anchor_ids", Marker.TEXT_VIEW_FACING, 0.2, _GREY, number=number),
            )
            box.pose.position, text.pose.position, text.text = (_point(at), _point((at[0], at[1], at[2] + 0.25)), name)
            yield from (box, text)
        yield self._lines("truth", Marker.LINE_STRIP, 0.015, _GREEN, list(self._truth))

    def _vehicle(self, latest: Estimate, ranges_m: Mapping[str, tuple[int, float]]) -> Iterator[Marker]:
        position = latest.position_m
        spokes: list[Any] = []
        for name, (stamp_ns, range_m) in ranges_m.items():
            if abs(latest.stamp_ns - stamp_ns) < _FRESH_NS:  # as long as measured, so a misfit shows
                sight = position - self._anchors[name]
                spokes += [self._anchors[name], self._anchors[name] + sight * range_m / max(math.hypot(*sight), 1e-6)]
        yield self._lines("ranges", Marker.LINE_LIST, 0.008, _GREY, [_point(end) for end in spokes])

        variances, axes = np.linalg.eigh(latest.pose_covariance[:3, :3])
        axes[:, 2] = np.cross(axes[:, 0], axes[:, 1])
        ellipsoid = self._marker(
            "covariance", Marker.SPHERE, 1.0, _colour_of(latest, HORIZONTAL | VERTICAL), alpha=0.35
        )
        set_pose(ellipsoid.pose, [*position.tolist(), *quaternion_xyzw(mat(axes))])
        set_xyz(ellipsoid.scale, (6.0 * np.sqrt(np.maximum(variances, 1e-8))).tolist())  # ±3 sigma
        yield ellipsoid
        yield from self._parts(latest)

        shaft = position + np.outer([0.0, 1.0] if latest.sway else [], latest.advice.offset_m)
        arrow = self._lines("advice", Marker.ARROW, 0.04, _GREEN, [_point(end) for end in shaft])
        arrow.scale.y, arrow.scale.z = 0.1, 0.0  # the head's width; its length is rviz's choice
        yield arrow

        ends = [position + side * direction for direction in latest.unobservable_directions for side in (-0.6, 0.6)]
        if "yaw" in latest.unobservable:  # a ring about the vertical
            ends += list(position + _ring(0.35))
        yield self._lines("unobservable", Marker.LINE_LIST, 0.025, _AMBER, [_point(end) for end in ends])

    def _parts(self, latest: Estimate) -> Iterator[Marker]:
        """A ring, a post and a wedge, each as wide as its part's bound and in the colour of its standing."""
        yaw_rad, spread_rad = (
            heading_rad(latest.quaternion_xyzw.tolist()),
            3.0 * math.sqrt(latest.pose_covariance[5, 5]),
        )
        edges = [yaw_rad + side * min(spread_rad, math.pi) for side in (-1.0, 1.0)]
        shapes = {
            HORIZONTAL: _ring(latest.horizontal_bound_m),
            VERTICAL: [(0.0, 0.0, side * latest.vertical_bound_m) for side in (-1.0, 1.0)],
            HEADING: [(r * math.cos(edge), r * math.sin(edge), 0.0) for edge in edges for r in (0.0, _WEDGE_M)],
        }
        for part, ends in shapes.items():
            points = [_point(end) for end in latest.position_m + ends]
            yield self._lines(NAMES[part], Marker.LINE_LIST, 0.015, _colour_of(latest, part), points)
