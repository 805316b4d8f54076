"""A start in flight from the autopilot's word or a checkpoint, on simulated flights."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.simulated import flight_of, only_the_room, without
from rins_ros import Estimator, Phase, Settings
from rins_ros.devices.frames import State
from rins_ros.estimation.startup.hints import Hint
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.scoring import Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.ros.checkpoint import Checkpoint
from rins_ros.simulation.paths import waves
from rins_ros.simulation.setup import START_NS

pytest.importorskip("rclpy", reason="ROS 2 is not installed")


from rins_ros.ros import resuming
from rins_ros.ros.resuming import hint_of
from rins_ros.ros.states import numbers_of

MARK = {"initial.position": (0.5, 0.0, 0.1), "initial.yaw": 1.43}
CALIBRATED = {"range.offset_sigma": 0.05}  # else a height that is lost cannot be told from an antenna delay
SIGMAS = (0.2, 0.2, 0.15, 0.03, 0.03, 0.05)


@cache
def hover(yaw_rad):
    """So smooth that it looks like rest, right above the mark."""
    path = waves((0.5, 0.0, 1.3, yaw_rad), (0.0,) * 4, (1.0,) * 4)
    flight = flight_of(duration_s=10.0, path=path, hardware={"vibration_m_s2": 0.0})
    return only_the_room(flight, **MARK)


def resumed(flight, anchors=None, off_m=(0, 0, 0), sigmas=SIGMAS, armed=True, saved=None):
    """The word is the truth, but for `off_m`."""
    flight, settings = prepare(flight, (), anchors, False)
    estimator, truth, estimates = Estimator(settings), flight.streams["truth"], []
    estimator._barometer.first_pa = saved and saved.first_pa

    def tell(stamp_ns):
        i = min(np.searchsorted(truth.stamps_ns, stamp_ns), len(truth) - 2)
        (*position_m, qx, qy, qz, qw), dt_s = truth.values[i], (truth.stamps_ns[i + 1] - truth.stamps_ns[i]) * 1e-9
        velocity = Rotation.from_quat((qx, qy, qz, qw)).inv().apply(truth.values[i + 1, :3] - position_m) / dt_s
        covariances = np.diag(np.square(sigmas)), 0.15**2 * np.eye(6)
        state = State(stamp_ns, np.add(position_m, off_m), (qx, qy, qz, qw), velocity, (0,) * 3, *covariances)
        estimator._note_vehicle((hint_of(state) or Hint())._replace(learned=saved and saved.learned) if armed else None)

    stamps_ns = flight.streams["imu"].stamps_ns.tolist()
    tell(stamps_ns[0])
    for estimate, next_ns in zip(feed(estimator, flight), [*stamps_ns[1:], 0], strict=True):
        estimates += [estimate] * bool(estimate)
        tell(next_ns)
    trusted = [estimate for estimate in estimates if estimate.trusted]
    errors = Truth(truth).errors(poses_of(trusted)[0]) if trusted else None
    return estimates, trusted, errors


def check(errors):
    assert np.linalg.norm(errors.position_m, axis=1).max() < 0.6 and np.abs(errors.attitude_rad).max() < 0.2
    assert errors.nees[:, 0].mean() < 6.0


@pytest.mark.parametrize("anchors", [None, ["0", "1"]])
@pytest.mark.parametrize("yaw_rad", [1.43, 3.0, -1.7, -0.1])
def test_in_a_hover_at_any_heading_it_is_trusted_and_right_within_a_second(yaw_rad, anchors):
    estimates, trusted, errors = resumed(hover(yaw_rad), anchors)
    assert trusted[0].stamp_ns - START_NS < 1.1e9 and all(e.phase is Phase.FLIGHT for e in estimates)
    check(errors)


def test_without_the_word_that_hover_is_taken_for_rest():
    assert resumed(hover(-1.7), armed=False)[0][0].phase is Phase.REST


def test_armed_with_no_pose_it_believes_neither_the_mark_nor_rest():
    estimates, trusted, _ = resumed(hover(-1.7), sigmas=(math.inf,) * 6)
    assert estimates[0].phase is Phase.FLIGHT and estimates[0].hypotheses >= 8 and not trusted


@pytest.mark.parametrize("patience_s, first_sigmas", [(1e6, (math.inf,) * 6), (1e6, SIGMAS), (0.0, (math.inf,) * 6)])
def test_a_new_bridge_is_given_time_to_learn_the_pose(stage, monkeypatch, patience_s, first_sigmas):
    """It hears that the vehicle is armed at once, and here its pose only after 2 s."""
    monkeypatch.setattr(resuming, "_PATIENCE_S", patience_s)
    monkeypatch.setattr(resuming, "_FRESH_S", 1e6)
    flight, settings = prepare(hover(-1.7), (), None, False)
    estimator, pose = Estimator(settings), flight.streams["truth"].values[0]
    word = resuming.Resuming(stage.node, estimator, settings)
    estimates = []
    for stamp_ns, estimate in zip(flight.streams["imu"].stamps_ns.tolist(), feed(estimator, flight), strict=True):
        estimates += [estimate] * bool(estimate)
        covariances = np.diag(np.square(first_sigmas if stamp_ns < START_NS + 2e9 else SIGMAS)), 0.15**2 * np.eye(6)
        state = State(stamp_ns, pose[:3], pose[3:], (0,) * 3, (0,) * 3, *covariances)
        word.inputs[0].handle(stamp_ns, numbers_of(state), "")
        word.inputs[1].handle(0, [True], "")
        word.review(None, True, False)
    has_waited = bool(patience_s) and first_sigmas != SIGMAS
    assert (estimates[0].stamp_ns - START_NS) * 1e-9 == pytest.approx(2.0 if has_waited else 0.2, abs=0.2)
    assert any(estimate.trusted for estimate in estimates) == bool(patience_s)


@pytest.mark.parametrize("off_m", [0.0, 2.0])
def test_in_motion_the_ranges_overrule_its_position_but_keep_its_attitude(off_m):
    flight = only_the_room(flight_of(duration_s=20.0), **MARK, **CALIBRATED)
    for name in ("imu", "ranges"):
        flight = without(flight, name, 0, 12)
    _, trusted, errors = resumed(flight, off_m=(off_m, 0, 0))
    assert trusted[0].stamp_ns - START_NS < (15e9 if off_m else 13.1e9)
    check(errors)


@pytest.mark.parametrize("gap_s", [1.0, 4.0])
def test_it_resumes_so_after_the_bridge_was_away(gap_s):
    flight = without(only_the_room(flight_of(duration_s=22.0), **MARK), "imu", 12, 12 + gap_s)
    flight = without(without(flight, "imu", 0, 6), "ranges", 0, 6)  # it is armed throughout, so it begins in the air
    _, trusted, errors = resumed(flight)
    assert min(e.stamp_ns for e in trusted if e.stamp_ns > START_NS + 12e9) - START_NS < (13.2 + gap_s) * 1e9
    check(errors)


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_with_two_anchors_the_barometer_gives_back_a_height_that_the_autopilot_lost(has_checkpoint):
    flight = only_the_room(flight_of(duration_s=26.0, aids=("pressure",)), **MARK)
    before, after, settings = flight, flight, Settings(flight.parameters)
    for name in ("imu", "ranges", "pressure"):
        before, after = without(before, name, 16, 99), without(after, name, 0, 18)
    last, checkpoint = resumed(before)[1][-1], Checkpoint("/test/barometer", settings)
    checkpoint.save(last, flight.streams["pressure"].values[0, 0])
    saved = checkpoint.load(last.stamp_ns)
    checkpoint.clear()
    _, trusted, errors = resumed(
        after, ["0", "1"], (0, 0, -0.7), (0.45,) * 3 + SIGMAS[3:], saved=saved if has_checkpoint else None
    )
    assert trusted[0].stamp_ns - START_NS < 19e9 or not has_checkpoint
    assert (trusted[0].belief.memory("moving_s")[0] > 10.0) == has_checkpoint  # no step at take-off is awaited
    assert (np.abs(errors.position_m[:100, 2]).max() < 0.35) == has_checkpoint


@pytest.mark.parametrize("is_armed", [True, False])
def test_the_calm_after_a_sharp_take_off_is_no_rest_while_it_is_armed(is_armed):
    """As in ArduCopter's simulator, whose IMU has no noise: the jolts pass for motors, which then seem to stop."""
    estimator, phases = Estimator(Settings(hover(1.43).parameters)), set()
    for step in range(800):
        t_s = 0.01 * step
        if t_s > 1.0 and is_armed:
            estimator._note_vehicle(Hint())
        lift_m_s2 = 5.0 if 2.0 <= t_s < 2.25 else -0.625 if 2.25 <= t_s < 4.25 else 0.0
        lift_m_s2 += 0.5 * (-1) ** step * (t_s < 4.25)
        estimate = estimator.add_imu(START_NS + 10**7 * step, (0.0, 0.0, 0.0), (0.0, 0.0, 9.80665 + lift_m_s2))
        phases |= {estimate.phase} if t_s > 2.3 else set()
    assert (Phase.REST in phases) != is_armed


def test_a_word_that_holds_no_numbers_is_no_hint():
    good = State(0, (0, 0, 1), (0, 0, 0, 1), (0, 0, 0), (0, 0, 0), np.eye(6), np.eye(6))
    spoilt = {"position_m": (math.nan, 0, 0), "quaternion_xyzw": (0, 0, 0, 0), "pose_covariance": np.zeros((6, 6))}
    assert hint_of(good) and not any(hint_of(good._replace(**{name: value})) for name, value in spoilt.items())


def test_a_checkpoint_serves_only_its_own_node_and_not_for_long():
    estimate, settings = resumed(hover(3.0))[1][-1], Settings(hover(3.0).parameters)
    checkpoint, now_ns = Checkpoint("/test/rins", settings), estimate.stamp_ns + 2 * 10**9
    checkpoint.save(estimate, None)
    try:
        saved = Checkpoint("/test/rins", settings).load(now_ns)
        hint = saved.hint(now_ns)
        assert hint.position_m == estimate.position_m.tolist() and hint.is_loose and hint.position_sigma_m[0] > 0.6
        assert hint.learned.blocks["gyro_bias"][0] == estimate.gyro_bias_rad_s.tolist()
        assert not saved.hint(now_ns + 10**10)
        assert not checkpoint.load(now_ns + 10**11) and not Checkpoint("/other/rins", settings).load(now_ns)
        assert not Checkpoint("/test/rins", Settings(settings, {"range.sigma": 0.2})).load(now_ns)
        for debris in ('{"stamp_ns": 1', "[]", "{}"):
            checkpoint.path.write_text(debris)
            assert not checkpoint.load(now_ns)
    finally:
        checkpoint.clear()
    assert not checkpoint.path.exists()
