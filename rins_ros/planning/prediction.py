"""The error to expect along a path, from the filter's own covariance on noise-free sensors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from rins_ros.estimation.estimate import Estimate
from rins_ros.estimation.estimator import Estimator
from rins_ros.estimation.filter.phases import Phase
from rins_ros.estimation.maths.rotations import yaw_of
from rins_ros.estimation.maths.vectors import Array, mat
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import ADVICE, Scenario
from rins_ros.estimation.sensors.room import volume_from
from rins_ros.evaluation.feed import feed
from rins_ros.pose_parts import OWN_HEIGHT
from rins_ros.settings import Settings
from rins_ros.simulation.sensors import simulate
from rins_ros.simulation.setup import START_NS, Hardware, Setup

_USUAL = {"range.sigma": 0.04, "range.bias_ratio": 1.6, "drag.noise": 0.06, "flow.noise": 0.03}  # of real ones
_SQUARE_FLOW = {"flow.scale": (1.0, 1.0), "flow.rotation": (0.0, 0.0, 0.0), "flow.time_offset": 0.0}  # as simulated
_EVERY_NS, _AT_THE_WALL_M = 200_000_000, 0.005
_MIRROR_M, _SHORTEST_S, _NOTABLE_SHARE = 0.3, 1.0, 0.05


@dataclass(frozen=True)
class Plan:
    name: str
    settings: Settings
    t_s: Array
    position_m: Array
    sigma_m: Array  # for each axis
    yaw_sigma_rad: Array
    scenarios: Sequence[Scenario]
    mirrored: Array  # whether the two sides of the anchors' plane can be confused
    beyond_m: Array  # how far each axis is above volume.max, or, if negative, below volume.min

    @property
    def error_m(self) -> Array:
        return np.asarray(np.linalg.norm(self.sigma_m, axis=1))

    @property
    def rmse_m(self) -> float:
        return float(np.sqrt((self.error_m**2).mean()))

    def stretches(self, labels: Iterable[Any]) -> Iterator[tuple[Any, float, float]]:
        """Each run of one label that is not zero, with its start and end."""
        for value, run in groupby(zip(labels, self.t_s.tolist(), strict=True), key=lambda pair: pair[0]):
            times_s = [t for _, t in run]
            if value and times_s[-1] - times_s[0] >= _SHORTEST_S:
                yield value, times_s[0], times_s[-1]

    def _outside(self) -> Iterator[str]:
        for axis, beyond_m in zip("xyz", self.beyond_m.T, strict=True):
            for sign, corner in ((-1.0, "volume.min"), (1.0, "volume.max")):
                if len(times_s := self.t_s[sign * beyond_m > _AT_THE_WALL_M]):
                    yield (
                        f"Between {times_s[0]:.0f} and {times_s[-1]:.0f} s the path is outside the volume, by up to "
                        f"{(sign * beyond_m).max():.2f} m beyond {corner} in {axis}; move the path, or the volume."
                    )

    def findings(self) -> list[str]:
        worst = int(self.error_m.argmax())
        place = ", ".join(f"{x:.1f}" for x in self.position_m[worst])
        lines = [
            f"Expect about {self.rmse_m:.3f} m RMS, "
            f"and {self.error_m[worst]:.3f} m at worst, near ({place}) at {self.t_s[worst]:.0f} s."
        ]
        lines += self._outside()
        lines += [f"{a:.0f} to {b:.0f} s (scenario {s:d}): {ADVICE[s]}." for s, a, b in self.stretches(self.scenarios)]
        lines += [
            f"{a:.0f} to {b:.0f} s: so near the anchors' plane that its mirror side is ambiguous."
            for _, a, b in self.stretches(self.mirrored)
        ]
        limit_m = self.settings["trust.position_sigma"]
        if (
            share := np.mean((self.sigma_m[:, :2].max(axis=1) < limit_m) & (self.sigma_m[:, 2] >= limit_m))
        ) > _NOTABLE_SHARE:
            lines.append(
                f"For {share:.0%} of the time only the height is too uncertain: raise an anchor, or {OWN_HEIGHT}."
            )
        geometry, volume = geometry_of(tuple(self.settings.anchors.values())), volume_from(self.settings)
        normal = np.array(geometry.axis)
        image = self.position_m[0] - 2.0 * ((self.position_m[0] - np.array(geometry.centre_m)) @ normal) * normal
        if geometry.rank == 3 and ((volume[0] <= image) & (image <= volume[1])).all():
            lines.append(
                "The start has a mirror image that volume.* does not rule out; without initial.position both are kept."
            )
        return lines


def make_plan(setup: Setup, settings: Settings, magnetometer: bool) -> Plan:
    kx, ky, kz = settings["drag.coefficients"]
    ideal = Hardware(
        gyro_noise=0, accel_noise=0, gyro_bias_walk=0, accel_bias_walk=0,
        gyro_bias_sigma=0, accel_bias_sigma=0, range_sigma_m=1e-9, mag_sigma=0,
        imu_hz=setup.hardware.imu_hz, range_hz=setup.hardware.range_hz, drag_per_s=(kx, ky, kz),
        tag_offset_m=settings["tag.offset"], tags_m=settings.tags,
        range_offset_m=settings["range.offset"], range_delay_s=-settings["range.time_offset"],
        field_tesla=settings["mag.field"] or setup.hardware.field_tesla,
        flow_scale=1.0, flow_delay_s=0.0, flow_offset_m=settings["flow.offset"],
    )  # fmt: skip
    if floor := settings["volume.min"]:
        setup = replace(setup, volume_m=(floor, settings["volume.max"]))
    setup = replace(setup, anchors=settings.anchors, hardware=ideal, magnetometer=magnetometer, wind=None)
    flight, motion, _, _ = simulate(setup)
    start = {"initial.position": motion.position_m[0], "initial.yaw": yaw_of(mat(motion.rotation[0]))}
    # One hypothesis gives the error on the right side; the mirror is flagged apart.
    # Noise-free sensors would teach the filter that all is perfect, so what it learns is set.
    usual = {name: value for name, value in _USUAL.items() if not settings.is_set(name)}
    estimator = Estimator(Settings(settings, usual, start, {"filter.hypotheses": 1}, _SQUARE_FLOW))
    kept: list[Estimate] = []
    for estimate in filter(None, feed(estimator, flight)):
        if estimate.stamp_ns - (kept[-1].stamp_ns if kept else START_NS + _EVERY_NS) >= _EVERY_NS:
            kept.append(estimate)

    stamps_ns = np.array([estimate.stamp_ns for estimate in kept])
    position = motion.position_m[np.searchsorted(flight.streams["imu"].stamps_ns[:-1], stamps_ns)]
    covariance = np.array([estimate.pose_covariance for estimate in kept])
    sigmas = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    geometry, mirrored = geometry_of(tuple(settings.anchors.values())), np.zeros(len(kept), dtype=bool)
    if geometry.rank == 3:
        normal = np.array(geometry.axis)
        reach = np.maximum(3.0 * np.sqrt(covariance[:, :3, :3] @ normal @ normal), _MIRROR_M)
        mirrored = np.abs((position - np.array(geometry.centre_m)) @ normal) < reach
    scenarios = [Scenario.OBSERVABLE if e.phase is Phase.REST else e.scenario for e in kept]
    t_s, beyond_m = (stamps_ns - START_NS) * 1e-9, position - position.clip(*volume_from(settings))
    return Plan(setup.name, settings, t_s, position, sigmas[:, :3], sigmas[:, 5], scenarios, mirrored, beyond_m)
