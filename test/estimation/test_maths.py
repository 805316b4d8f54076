"""Every Jacobian against finite differences, and the algebra beneath them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.stats import truncnorm
from support import ROOT

from rins_ros import Settings
from rins_ros.estimation.filter import process, update
from rins_ros.estimation.filter.state import ACCEL_BIAS, ATT, VEL, Bank, Step, Work
from rins_ros.estimation.fusion import ekf, splits
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths import rotations
from rins_ros.estimation.maths.vectors import EYE, ONES, UP, ZERO, Vec3, mat, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.constraints import FREE, Constraint
from rins_ros.estimation.sensors import (
    barometer,
    flow_model,
    magnetometer,
    odometry,
    rangefinder,
    ranges,
    rotors,
    vehicle,
)
from rins_ros.estimation.sensors.sensor import Observation

ANCHORS = {"anchors": {"a": [3, 0, 1], "b": [0, 4, 2]}, "drag.coefficients": [0.3, 0.3, 0.7]}
SETTINGS = Settings(
    ANCHORS, {"tag.offset": [0.1, -0.2, 0.05], "flow": {"offset": [0.1, 0.05, -0.04], "rotation": [0.1, -0.1, 2.0]}}
)
LAYOUT = assemble(SETTINGS)[1]
MODEL, SIZE, MEMORY_SIZE = LAYOUT.model, LAYOUT.size, len(LAYOUT.first_memory)
RATE, FIELD = Vec3(0.4, -0.7, 0.9), Vec3(0.3, 0.2, -0.8)
SEEN = Observation(0.03, 1, 0, 0.0, ZERO, ZERO, RATE, Vec3(0.5, -1.0, 0.3), np.zeros((0, 0)), False)


def random_state(seed):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=SIZE) * 0.5
    state[ATT : ATT + 3], state[LAYOUT.spans["drag"]] = 0.0, (0.3, 0.4)
    return state, Rotation.from_rotvec(rng.normal(size=3) * [0.3, 0.3, 2.0]).as_matrix()


def work_at(state, rotation, error=None):
    work = Work(
        state.copy(),
        rotation.copy(),
        np.eye(SIZE) * 1e-9,
        np.zeros(SIZE),
        LAYOUT.first_memory.copy(),
        np.zeros(9),
        np.zeros(SIZE),
    )
    work.memory[MODEL.at.odometry_silent_s] = 0.0
    if error is not None:
        work.state[:] += error
        work.state[ATT : ATT + 3] = 0.0
        work.rotation[:] = rotation @ Rotation.from_rotvec(error[ATT : ATT + 3]).as_matrix()
    return work


def minus(a, b):
    error = a.state - b.state
    error[ATT : ATT + 3] = Rotation.from_matrix(b.rotation.T @ a.rotation).as_rotvec()
    return error


def differences(function):
    return np.array([(function(1e-6 * e) - function(-1e-6 * e)) / 2e-6 for e in np.eye(SIZE)]).T


def whole_flow_model(state, rotation, axis):
    turning = Vec3(-2.0, 1.0, 0.5)  # by the reading's age
    distance_m, by_state = flow_model.distance_model(state, rotation, SEEN.age_s, -2.0, MODEL)
    rates = RATE + float(state[MODEL.at.flow_delay]) * turning, turning
    rate, h, by_distance = flow_model.flow_model(state, SEEN, distance_m, rates, axis, MODEL)
    return rate, h + by_distance * by_state


MEASUREMENTS = {
    **{f"flow {i}": lambda x, r, i=i: whole_flow_model(x, r, i) for i in range(2)},
    "range": lambda x, r: ranges.range_model(x, r, Vec3(3.0, 0.0, 1.0), SEEN, MODEL),
    "smoothed range": lambda x, r: ranges.smoothed_range_model(
        x, r, Vec3(3.0, 0.0, 1.0), SEEN, Vec3(1.0, -2.0, 9.0), MODEL
    ),
    **{
        f"drag {i}": lambda x, r, i=i: vehicle.drag_model(
            x, r, vec(x, VEL), vec(x, VEL) - r.T @ process.wind_of(x, MODEL), i, MODEL
        )
        for i in range(3)
    },
    **{f"field {i}": lambda x, r, i=i: magnetometer.field_model(x, r, FIELD, i) for i in range(3)},
    "heading": lambda x, r: magnetometer.heading_model(x, r, FIELD, MODEL),
    "lift": lambda x, r: rotors.lift_model(x, r, 11.0, 0.1, MODEL),
    **{f"odometry {i}": lambda x, r, i=i: odometry.way_model(x, i, 0.03, MODEL) for i in range(3)},
    "climb": vehicle.climb_model,
    "direct": lambda x, r: vehicle.direct_model(x, VEL),
    "barometer": lambda x, r: barometer.pressure_model(x, r, 0.03, MODEL),
    "rangefinder": lambda x, r: rangefinder.rangefinder_model(x, r, 0.03, -2.0, MODEL),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
@pytest.mark.parametrize("seed", range(3))
def test_measurement_jacobian(name, seed):
    def model(x, r):
        return MEASUREMENTS[name](x, mat(r))

    state, rotation = random_state(seed)
    numeric = differences(lambda error: model(*work_at(state, rotation, error)[:2])[0])
    np.testing.assert_allclose(model(state, rotation)[1], numeric, atol=1e-6)


@pytest.mark.parametrize("name", ["blended", "thesis", "strapdown"])
@pytest.mark.parametrize("seed", range(3))
def test_transition_matrix(name, seed):
    layout = assemble(Settings(SETTINGS, {"filter.model": name}))[1]
    model = layout.model
    step = Step(0.005, RATE, Vec3(0.3, -0.2, 9.5), 1e-6 * ONES, Vec3(0.01, 0.02, 0.01), True, False)
    state, rotation = random_state(seed)
    for fading in ("range_wander", "flow_patch", "height_offset"):  # their rates shape noise, and are not linearised
        state[layout.spans[fading]] = 0.0
    centre = work_at(state, rotation)
    transition, _ = ekf.predict(centre, step, FREE, model)

    def moved(error):
        work = work_at(state, rotation, error)
        ekf.predict(work, step, FREE, model)
        return minus(work, centre)

    np.testing.assert_allclose(
        transition[: layout.size, : layout.size], differences(moved)[: layout.size, : layout.size], atol=2e-5
    )


@pytest.mark.parametrize("age_s", [0.0, 0.07, 0.15])
def test_the_past_rate_is_the_mean_over_its_span_and_changes_by_its_slope(age_s):
    memory = LAYOUT.first_memory.copy()
    for k in range(-40, 0):  # a rate that has been rising by 3 rad/s², in steps that are kept in threes
        flow_model.keep_rate(memory, MODEL.at.flow_steps, Step(0.01, 0.03 * (k + 0.5) * ONES, ZERO, ONES, ONES, 1, 0))
    (rate, slope), (later, _) = (flow_model.past_rate(memory, age_s + 0.051 + d, 0.1, MODEL) for d in (0.0, 1e-6))
    assert rate.x == pytest.approx(-3.0 * (age_s + 0.051), abs=0.01)
    assert slope.x == pytest.approx((later.x - rate.x) / 1e-6)


def test_range_curvature_is_the_variance_of_the_second_order_term():
    covariance, direction = np.diag([0.02, 0.09, 0.05]), np.array([0.6, 0.0, 0.8])
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 200_000)
    left_out = np.linalg.norm(8.0 * direction + errors, axis=1) - errors @ direction
    assert ranges.range_curvature_m2(mat(covariance), vec(direction), 8.0) == pytest.approx(left_out.var(), rel=0.05)


@pytest.mark.parametrize("shape", [1, 2])
def test_constraints_keep_the_null_space(shape):
    constraint = Constraint(shape, Vec3(3.0, 0, 1), Vec3(0.0, 0.6, 0.8), True, True, True, False, True)
    work, step = (work_at(*random_state(1)), Step(0.04, RATE, Vec3(0, 0, 9.8), 1e-6 * ONES, ONES, True, False))
    before = constraints.null_space(work, True, constraint, MODEL)
    transition = ekf.predict(work, step, constraint, MODEL)[0][:ACCEL_BIAS, :ACCEL_BIAS]
    after = constraints.null_space(work, True, constraint, MODEL)
    np.testing.assert_allclose(transition @ before[:3].T, after[:3].T, atol=1e-12)
    np.testing.assert_allclose(transition @ before[3], after[3] - 0.04 * after[2], atol=1e-12)
    h = np.ones(ACCEL_BIAS)
    constraints.constrain_jacobian(h, after)
    np.testing.assert_allclose(after @ h, 0.0, atol=1e-12)


def test_a_correction_along_the_ring_keeps_both_ranges():
    ring = Constraint(1, ZERO, EYE.x, False, False, False, False, True)
    work, model = work_at(np.zeros(SIZE), np.eye(3)), assemble(Settings(ANCHORS))[1].model
    work.state[:3], work.correction[2] = (1.0, 2.0, 0.0), 0.8
    ekf.correct(work, ring, model)
    assert work.state[0] == 1.0 and work.state[2] > 0.7
    assert np.hypot(*work.state[1:3]) == pytest.approx(2.0)


def test_the_reset_keeps_attitude_and_velocity_errors_in_the_world():
    def world_errors(work):
        def moved(error):
            other = work_at(work.state, work.rotation, error)
            turn = Rotation.from_matrix(other.rotation @ work.rotation.T).as_rotvec()
            return np.r_[other.rotation @ other.state[VEL:ATT], turn]

        jacobian = differences(moved)
        return jacobian @ work.covariance @ jacobian.T

    work, rng = work_at(*random_state(0)), np.random.default_rng(0)
    root = rng.normal(size=(SIZE, SIZE))
    work.covariance[:], work.correction[:] = root @ root.T, 0.1 * rng.normal(size=SIZE)
    before = world_errors(work)
    ekf.correct(work, FREE, MODEL)
    np.testing.assert_allclose(world_errors(work), before, atol=1e-5)


@given(st.lists(st.floats(-1.8, 1.8), min_size=3, max_size=3))
def test_rotations_agree_with_scipy(turn):
    expected = Rotation.from_rotvec(turn)
    matrix = rotations.exp(Vec3(*turn))
    np.testing.assert_allclose(matrix, expected.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(rotations.log(matrix), turn, atol=1e-9)
    assert abs(expected.as_quat() @ rotations.quaternion_xyzw(matrix)) == pytest.approx(1.0)
    np.testing.assert_allclose(
        rotations.rotation_from_rpy(*turn), Rotation.from_euler("xyz", turn).as_matrix(), atol=1e-12
    )


@given(st.floats(-12, 12), st.floats(0.1, 20))
def test_truncated_normal_agrees_with_scipy(low, width):
    _, mean, variance = update.truncated_normal(low, low + width)
    np.testing.assert_allclose((mean, variance), truncnorm.stats(low, low + width), atol=1e-5)


@given(st.floats(-1e4, 1e4), st.integers(0, 50))
def test_any_residual_leaves_the_covariance_positive(residual, seed):
    root = np.random.default_rng(seed).normal(size=(4, 4))
    covariance, correction = root @ root.T * 0.01, np.zeros(4)
    update.fuse(
        Work(None, None, covariance, correction, None, [], None),
        np.ones(4),
        residual,
        update.Noise(1e-3, 0.1, 0.02, 4.0),
    )
    assert np.linalg.eigvalsh(covariance)[0] > 0.0 and np.isfinite(correction).all()


def test_a_split_keeps_mean_and_covariance():
    state, root = np.zeros(SIZE), np.random.default_rng(0).normal(size=(SIZE, SIZE))
    covariance = root @ root.T * 0.01
    covariance[ATT : ATT + 3] *= 0.0
    covariance[:, ATT : ATT + 3] *= 0.0
    bank = Bank(state[None], np.eye(3)[None], covariance[None], np.zeros((1, MEMORY_SIZE)), np.zeros(1))
    halves = splits.halved(bank, 0, UP, 0.1, FREE, assemble(Settings(SETTINGS, {"filter.model": "thesis"}))[1])
    weights = np.exp(halves.log_weights)
    assert halves.states[0, 2] > 0.1 > halves.states[1, 2]
    np.testing.assert_allclose(weights @ halves.states, state, atol=1e-12)
    moments = halves.covariances + halves.states[:, :, None] * halves.states[:, None]
    np.testing.assert_allclose(np.tensordot(weights, moments, 1), covariance, atol=1e-12)


_FINGERPRINT = """
import json, sys
if sys.argv[1] == "without":
    sys.modules["numba"] = None
from benchmarks.simulated import *
from support import *
from rins_ros.estimation.maths.compiler import COMPILED
mag = flight_of("circle-mag", 6.0)
mag = mag.with_streams(height=stream_of(np.arange(60) / 10, np.full(60, 4.0)))
runs = fly(flight_of(duration_s=7.0), init=False), fly(mag), fly(mag, THESIS), fly(flight_of("circle-two", 6.0))
runs += (fly(flight_of("all-sensors", 9.0)),)  # Python checks the indices that compiled code does not
print(json.dumps([COMPILED, [run.estimates[-1].row.tolist() for run in runs]]))
"""


@pytest.mark.study
def test_without_numba_the_results_are_the_same():
    pytest.importorskip("numba")
    environment = {**os.environ, "PYTHONPATH": f"{ROOT / 'test'}:{ROOT}", "RINS_CHECK_TYPES": "1"}
    (compiled, fast), (also_compiled, slow) = (
        json.loads(subprocess.check_output([sys.executable, "-c", _FINGERPRINT, mode], env=environment))
        for mode in ("with", "without")
    )
    assert compiled and not also_compiled
    np.testing.assert_allclose(fast, slow, atol=1e-8)


_MEANWHILE = """
import threading
from rins_ros.estimation.maths import compiler
from rins_ros.estimation.fusion import warmup
from benchmarks.simulated import *
from support import *
loaded, (flight, settings) = threading.Event(), prepare(only_the_room(flight_of(duration_s=9.0)), (), ["0", "1"], True)
compiler.wait_for(loader := threading.Thread(target=lambda: loaded.wait() and warmup._load(), daemon=True))
for number, last in enumerate(feed(Estimator(settings, _is_node=True), flight)):
    if number == 650:
        assert compiler.is_waiting()
        loaded.set()
        loader.join()
print(np.abs(last.row - fly(flight, settings, init=False).estimates[-1].row).max())
"""


def test_a_flight_goes_on_as_python_until_the_compiled_code_is_there():
    pytest.importorskip("numba")
    environment = {**os.environ, "PYTHONPATH": f"{ROOT / 'test'}:{ROOT}"}
    assert float(subprocess.check_output([sys.executable, "-c", _MEANWHILE], env=environment)) < 1e-8


@pytest.mark.parametrize("residual", np.linspace(-1.0, 1.0, 9))
def test_a_doubtful_reading_that_spares_some_states_leaves_a_covariance(residual):
    """Between good and wild, a reading widens the covariance."""
    root, h = np.array([[1.0, 0.0, 0.0], [0.9, 0.1, 0.0], [0.9, 0.0, 0.1]]), np.array([0.05, 0.0, 0.0])
    noise = update.Noise(0.05**2, 0.0, 0.02, 4.0)
    along, considered = (Work(None, None, root @ root.T, np.zeros(3), None, [], None) for _ in range(2))
    update.fuse_along(along, h, residual, noise, np.eye(3)[:1])
    before = update.moments(considered, 1)
    update.fuse(considered, h, residual, noise)
    update.consider(considered, 1, before, 0.0)
    assert considered.correction[1] == 0.0 and considered.covariance[1, 1] >= before[1] - 1e-12
    assert np.linalg.eigvalsh([along.covariance, considered.covariance]).min() > 0.0
