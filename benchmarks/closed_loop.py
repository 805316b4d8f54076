"""RotorPy's Hummingbird flies on the estimate. Its dynamics and controller owe nothing to our simulator."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from benchmarks.recorded import header, row
from rins_ros import Estimator, Settings
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.estimation.maths.vectors import Array
from rins_ros.evaluation.scoring import normalised_squares
from rins_ros.simulation.paths import blend, from_rest, line, waves

ANCHORS_M = np.array([(-3.5, -3.0, 0.2), (3.5, -3.0, 0.5), (0.0, 3.5, 0.2)])
FIELD_T, STEP_S, MOTORS_S, SEEDS = np.array([1.8e-5, 0.0, -4.7e-5]), 0.01, 2.0, 2
PATHS = {
    "figure of eight": from_rest(waves((0, 0, 1.4, 0), (1.8, 1.0, 0.3, 0), (12, 6, 9, 1)), 3.0, 6.0, (0, 0, 0)),
    "hover": blend(line((0, 0, 0)), line((0, 0, 1.4)), 3.0, 4.0),
}


class Case(NamedTuple):
    path: str
    anchors: int  # one comes with a magnetometer
    aided: bool = True  # by a barometer and the rotor speeds
    wind_m_s: float = 0.0
    duration_s: float = 40.0
    seed: int = 0
    takes_advice: bool = False


class Outcome(NamedTuple):
    rmse_m: float
    off_course_m: float
    nees: float
    trusted: float
    worst_trusted_m: float
    usable: float
    furthest_m: float  # off course
    advised_m: float  # RMS


class _Sensors:
    """With biases, vibration, and range errors that go with the place."""

    def __init__(self, case: Case) -> None:
        self._case, self._rng = case, np.random.default_rng(case.seed)
        self._biases = self._rng.normal(0.0, [[0.005], [0.05]], (2, 3))
        self._ripples, self._phases = self._rng.normal(0.0, 1.5, (3, 3)), self._rng.uniform(0.0, 6.3, 3)

    def feed(self, estimator: Estimator, tick: int, before: dict[str, Array], now: dict[str, Array]) -> Array:
        """Gives the estimator all but the IMU, and returns that."""
        stamp_ns, normal, to_body = tick * 10_000_000, self._rng.normal, Rotation.from_quat(now["q"]).inv()
        if tick % 10 < self._case.anchors:
            i = tick % 10
            error_m = 0.07 * np.sin(self._ripples[i] @ now["x"] + self._phases[i]) + normal(0.0, 0.04)
            estimator.add_range(stamp_ns, str(i), np.linalg.norm(now["x"] - ANCHORS_M[i]) + error_m)
        if tick % 4 == 0 and self._case.anchors == 1:
            estimator.add_mag(stamp_ns, to_body.apply(FIELD_T) + normal(0.0, 5e-7, 3))
        if tick % 4 == 0 and self._case.aided:
            estimator.add_pressure(stamp_ns, 1e5 * np.exp(-(now["x"][2] + normal(0.0, 0.15)) / 8434.5))
            estimator.add_rotors(stamp_ns, now["rotor_speeds"] * normal(1.0, 0.005, 4))
        force = to_body.apply((now["v"] - before["v"]) / STEP_S + [0.0, 0.0, 9.81])
        shaking = 0.3 if tick * STEP_S > MOTORS_S else 0.02
        return (
            np.array([0.5 * (before["w"] + now["w"]), force]) + self._biases + normal(0.0, [[0.005], [shaking]], (2, 3))
        )


def fly(case: Case) -> Outcome:
    """The controller flies on, trusted or not, until it is 5 m off course."""
    t_s = np.arange(round(case.duration_s / STEP_S)) * STEP_S
    wanted_m = PATHS[case.path](t_s)[:, :3]
    speeds = np.gradient(wanted_m, STEP_S, axis=0)
    accels = np.gradient(speeds, STEP_S, axis=0)
    true = {**{name: np.zeros(3) for name in ("x", "v", "w", "wind")}, "q": np.eye(4)[3], "rotor_speeds": np.zeros(4)}
    vehicle = Multirotor(quad_params, true, enable_ground=True, integrator_kwargs={"method": "RK23", "rtol": 1e-2})
    controller, sensors = SE3Control(quad_params), _Sensors(case)
    controller.kp_pos, controller.kd_pos = np.array([2.0, 2.0, 4.0]), np.array([2.0, 2.0, 4.0])
    anchors = {str(i): at.tolist() for i, at in enumerate(ANCHORS_M[: case.anchors])}
    room = {"volume": {"min": [-4, -4, 0], "max": [4, 4, 3]}, "mag.field": FIELD_T.tolist()}
    estimator = Estimator(Settings({"anchors": anchors, "initial": {"position": [0, 0, 0], "yaw": 0.0}}, room))
    command, integral, rows = {"cmd_motor_speeds": np.zeros(4)}, np.zeros(3), []
    for tick in range(1, len(t_s)):
        before, true = true, vehicle.step(true, command, STEP_S)
        true["wind"] = case.wind_m_s * np.clip((t_s[tick] - 15.0) / 4.0, 0.0, 1.0) * np.array([0.6, -0.8, 0.0])
        gyro, accel = sensors.feed(estimator, tick, before, true)
        if (estimate := estimator.add_imu(tick * 10_000_000, gyro, accel)) and t_s[tick] > MOTORS_S + 1.0:
            offset_m, pace_m_s = np.multiply(estimate.advice, case.takes_advice)
            integral = (integral + 0.5 * STEP_S * (wanted_m[tick] + offset_m - estimate.position_m)).clip(-2.0, 2.0)
            seen = estimate.position_m, estimate.velocity_world_m_s, estimate.quaternion_xyzw, estimate.rate_body_rad_s
            goal = {
                "x": wanted_m[tick] + offset_m,
                "x_dot": speeds[tick] + pace_m_s,
                "x_ddot": accels[tick] + integral,
                "yaw": 0,
                "yaw_dot": 0,
            }
            command = controller.update(t_s[tick], dict(zip("xvqw", seen, strict=True)), goal)
            error_m, astray_m = estimate.position_m - true["x"], np.linalg.norm(true["x"] - wanted_m[tick])
            nees = normalised_squares(error_m, estimate.pose_covariance[:3, :3])
            is_usable = estimate.horizontal_trusted and estimate.heading_trusted
            rows.append(
                (np.linalg.norm(error_m), astray_m, nees, estimate.trusted, is_usable, np.linalg.norm(offset_m))
            )
            if astray_m > 5.0:
                break
    errors_m, astray_m, nees, trusted, usable, offsets_m = np.transpose(rows)
    *rms, advised_m = (float(np.sqrt((values**2).mean())) for values in (errors_m, astray_m, offsets_m))
    worst_m = (errors_m * trusted).max()
    return Outcome(*rms, nees.mean(), trusted.mean(), worst_m, usable.mean(), astray_m.max(), advised_m)


def run(_: Path) -> Iterator[str]:
    warm_up()
    yield from header(
        "Path", "Sensors", "Anchors", "RMSE (m)", "Off course (m)", "NEES", "Trusted", "Worst trusted (m)"
    )
    kinds = {"IMU alone": (False, 0.0), "aided": (True, 0.0), "aided, 2 m/s of wind": (True, 2.0)}
    with Pool() as pool:
        for path, (name, kind), anchors in itertools.product(PATHS, kinds.items(), (3, 2, 1)):
            outcomes = np.array(pool.map(fly, [Case(path, anchors, *kind, seed=seed) for seed in range(SEEDS)]))
            mean = Outcome(*outcomes.mean(axis=0))
            errors = f"{mean.rmse_m:.2f}", f"{mean.off_course_m:.2f}", f"{mean.nees:.1f}"
            yield row(path, name, anchors, *errors, f"{mean.trusted:.0%}", f"{outcomes[:, 4].max():.2f}")
