"""GTSAM's iSAM2 with IMU preintegration and robust range factors, giving a pose at IMU rate."""

from __future__ import annotations

from typing import NamedTuple

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, L, V, X

from rins_ros.estimation.filter.state import GRAVITY
from rins_ros.estimation.maths.rotations import rotation_from_rpy
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings

_KEYFRAME_NS, _REST_NS = 90_000_000, 1_000_000_000


class Tuning(NamedTuple):
    accel_noise: float
    gyro_noise: float
    kernel: str


TUNINGS = [Tuning(accel, 0.002, kernel) for accel in (0.03, 0.1) for kernel in ("Huber", "Cauchy")]


def _sigmas(*values: float) -> gtsam.noiseModel.Diagonal:
    return gtsam.noiseModel.Diagonal.Sigmas(np.array(values))


def track(flight: Flight, settings: Settings, tuning: Tuning, covariance: bool = True) -> tuple[Array, Array]:
    """Causal stamps and positions. Like us, it gets the start pose, and tilt and bias from the rest."""
    imu = flight.streams["imu"]
    rest = imu.values[imu.stamps_ns < imu.stamps_ns[0] + _REST_NS].mean(axis=0)
    level = rotation_from_rpy(
        np.arctan2(rest[4], rest[5]), np.arctan2(-rest[3], np.hypot(*rest[4:])), settings["initial.yaw"]
    )
    state = gtsam.NavState(gtsam.Rot3(np.array(level)), np.array(settings["initial.position"]), np.zeros(3))
    bias = gtsam.imuBias.ConstantBias(np.zeros(3), rest[:3])
    parameters = gtsam.PreintegrationParams.MakeSharedU(GRAVITY)
    parameters.setAccelerometerCovariance(tuning.accel_noise**2 * np.eye(3))
    parameters.setGyroscopeCovariance(tuning.gyro_noise**2 * np.eye(3))
    parameters.setIntegrationCovariance(1e-6 * np.eye(3))
    summed = gtsam.PreintegratedImuMeasurements(parameters, bias)
    kernel = getattr(gtsam.noiseModel.mEstimator, tuning.kernel).Create(1.5)
    range_noise = gtsam.noiseModel.Robust.Create(kernel, _sigmas(settings["range.sigma"]))
    antenna = gtsam.Pose3(gtsam.Rot3(), np.array(settings["tag.offset"]))
    walk = np.repeat([0.003, 5e-5], 3)

    smoother, graph, values = gtsam.ISAM2(gtsam.ISAM2Params()), gtsam.NonlinearFactorGraph(), gtsam.Values()
    graph.addPriorPose3(X(0), state.pose(), _sigmas(0.02, 0.02, 0.05, 0.05, 0.05, 0.05))
    graph.addPriorVector(V(0), np.zeros(3), _sigmas(0.01, 0.01, 0.01))
    graph.addPriorConstantBias(B(0), bias, _sigmas(0.2, 0.2, 0.2, 0.003, 0.003, 0.003))
    landmarks = {name: L(number) for number, name in enumerate(settings.anchors)}
    for name, at in settings.anchors.items():
        graph.addPriorPoint3(landmarks[name], np.array(at), _sigmas(1e-3, 1e-3, 1e-3))
        values.insert(landmarks[name], np.array(at))
    for key, value in ((X(0), state.pose()), (V(0), state.velocity()), (B(0), bias)):
        values.insert(key, value)

    k, keyframe_ns, previous_ns = 0, int(imu.stamps_ns[0]), int(imu.stamps_ns[0])
    ranges, heights, stamps, positions = [], [], [], []
    for _, _, name, stamp_ns, sample, anchor_id, _ in flight.samples():
        if name == "ranges":
            ranges.append((stamp_ns, anchor_id, sample[0]))
        elif name == "height" and sample[0] > settings["height.min"]:
            heights.append(sample[0])
        elif name == "imu" and stamp_ns > previous_ns:
            summed.integrateMeasurement(np.array(sample[3:]), np.array(sample[:3]), (stamp_ns - previous_ns) * 1e-9)
            now, previous_ns = summed.predict(state, bias), stamp_ns
            if ranges and stamp_ns - keyframe_ns >= _KEYFRAME_NS:
                k, keyframe_ns = k + 1, stamp_ns
                graph.add(gtsam.ImuFactor(X(k - 1), V(k - 1), X(k), V(k), B(k - 1), summed))
                graph.add(
                    gtsam.BetweenFactorConstantBias(
                        B(k - 1), B(k), gtsam.imuBias.ConstantBias(), _sigmas(*walk * summed.deltaTij() ** 0.5)
                    )
                )
                for taken_ns, anchor, range_m in ranges:  # each moved to the keyframe's time
                    sight = now.position() - settings.anchors[anchor]
                    range_m += (stamp_ns - taken_ns) * 1e-9 * (now.velocity() @ sight) / np.linalg.norm(sight)
                    graph.add(gtsam.RangeFactorWithTransform3D(X(k), landmarks[anchor], range_m, range_noise, antenna))
                if heights:
                    at = np.array([*now.position()[:2], heights[-1] * now.attitude().matrix()[2, 2]])
                    graph.add(gtsam.GPSFactor(X(k), at, _sigmas(1e3, 1e3, 0.1)))
                for key, value in ((X(k), now.pose()), (V(k), now.velocity()), (B(k), bias)):
                    values.insert(key, value)
                smoother.update(graph, values)
                now = state = gtsam.NavState(
                    smoother.calculateEstimatePose3(X(k)), smoother.calculateEstimateVector(V(k))
                )
                bias = smoother.calculateEstimateConstantBias(B(k))
                if covariance:
                    smoother.marginalCovariance(X(k))
                summed.resetIntegrationAndSetBias(bias)
                graph, values, ranges, heights = gtsam.NonlinearFactorGraph(), gtsam.Values(), [], []
            stamps.append(stamp_ns)
            positions.append(now.position())
    return np.array(stamps), np.array(positions)
