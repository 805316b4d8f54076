"""Any vehicle and any motion: a hand, wind, a real barometer, rotor speeds, odometry, and a closed loop."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import fly

from benchmarks.simulated import changed, flight_of, only_the_room, without
from rins_ros import Phase
from rins_ros.simulation.paths import blend, from_rest, line

TWO = ["0", "1"]


def room(**options):
    return only_the_room(flight_of(**{"duration_s": 45.0, **options}))


def test_from_rest_to_a_hand_and_back_and_into_flight_without_a_reset():
    run = fly(only_the_room(flight_of("carried", 60.0)))
    assert [run.at(t).phase for t in (2.0, 20.0, 35.0, 55.0)] == [Phase.REST, Phase.CARRIED, Phase.REST, Phase.FLIGHT]
    assert run.status.resets == 0 and run.rmse() < 0.25 and run.misleading < 0.01
    np.testing.assert_allclose(run.estimates[-1].drag_per_s, 0.36, atol=0.08)


def test_a_bump_at_rest_is_no_flight():
    flight = room(path=line((0.5, 0, 0.1)), motors_s=(99, 99), duration_s=20.0)
    knock = lambda t: np.sin(2 * np.pi * (t - 5) / 0.2) * ((t > 5) & (t < 5.4)) * [0.3, 0, 0.3, 4, 0, 4]  # noqa: E731
    run = fly(changed(flight, "imu", lambda t, rows: rows + knock(t)))
    assert run.at(5.3).phase is not Phase.REST and run.estimates[-1].phase is Phase.REST and run.error_m.max() < 0.3


def test_a_poor_gyroscope_is_learned():
    walk = np.random.default_rng(0).normal(0.0, 0.002, (6001, 3)).cumsum(axis=0)
    slow = np.hstack([walk - np.roll(walk, 100, axis=0), 0 * walk])
    run = fly(changed(room(duration_s=60.0), "imu", lambda t, rows: rows + slow * (t > 8)))
    assert max(e.belief.memory("gyro_factor")[0] for e in run.estimates[::100]) > 1.35 and run.misleading < 0.01


@pytest.mark.study
def test_wind_is_found_and_still_air_costs_little():
    run = fly(room(wind=blend(line((0, 0, 0)), line((1.6, -1.2, 0)), 15.0, 4.0), duration_s=60.0))
    last = run.estimates[-1]
    error = last.wind_m_s - (1.6, -1.2)
    assert np.linalg.norm(error) < 0.4 and error @ np.linalg.solve(last.wind_covariance, error) < 12.0
    assert run.rmse() < 0.2 and np.mean(run.nees) < 6.0
    still = [
        [fly(room(seed=seed), layer, anchors=TWO).rmse() for seed in range(3)] for layer in ({}, {"wind.sigma": 0})
    ]
    assert np.mean(still[0]) < 1.15 * np.mean(still[1])


@pytest.mark.parametrize("step_m", [0.0, 1.0])
def test_a_barometers_step_at_take_off_is_not_height(step_m):
    run = fly(room(aids=("pressure",), hardware={"pressure_step_m": step_m}), anchors=TWO)
    assert np.abs(run.position_m[run.t_s > 20.0, 2]).mean() < 0.3 and run.misleading < 0.01


def test_a_door_and_pressure_in_other_units():
    flight = room(aids=("pressure",), duration_s=30.0)
    assert fly(changed(flight, "pressure", lambda t, p: p + 25.0 * (t > 18))).rmse(18.0) < 0.25
    for factor in (0.01, 100.0):
        run = fly(changed(flight, "pressure", lambda _, p, k=factor: p * k))
        np.testing.assert_allclose(run.poses.position_m, fly(flight).poses.position_m, atol=1e-5)


@pytest.mark.study
@pytest.mark.parametrize("aid", ["rotors", "thrust"])
def test_thrust_gives_vertical_speed_and_a_sagging_battery_does_no_harm(aid):
    def height_error_m(**options):
        return np.mean([fly(room(seed=seed, **options), anchors=TWO).position_m[:, 2].std() for seed in range(3)])

    alone_m = height_error_m()
    assert height_error_m(aids=(aid,)) < 0.9 * alone_m
    assert all(height_error_m(aids=(aid,), hardware={"battery_sag": sag}) < 1.15 * alone_m for sag in (0.03, 0.1))


def test_with_odometry_one_anchor_does_through_a_reset_and_a_dropout():
    def reset(t, poses):
        turn = Rotation.from_euler("z", 2.0)
        moved = np.hstack([turn.apply(poses[:, :3].copy()) + 5.0, (turn * Rotation.from_quat(poses[:, 3:])).as_quat()])
        return np.where(t > 20.0, moved, poses)

    flight = without(changed(room(aids=("odometry",), duration_s=60.0), "odometry", reset), "odometry", 35.0, 38.0)
    run = fly(flight, anchors=["0"])
    assert run.rmse() < 0.5 * fly(flight, {"odometry.enabled": False}, anchors=["0"]).rmse()
    assert run.trusted.mean() > 0.8 and np.mean(run.nees) < 6.0 and run.status.resets == 0
    assert run.estimates[-1].belief.block("odometry_scale")[0] == pytest.approx(1.03, abs=0.02)


@pytest.mark.study
def test_a_vehicle_flies_on_the_estimate():
    pytest.importorskip("rotorpy", reason="RotorPy is not installed")
    from benchmarks.closed_loop import Case, fly

    outcome = fly(Case("figure of eight", 3, duration_s=18.0))
    assert outcome.rmse_m < 0.2 and outcome.off_course_m < 0.5 and outcome.nees < 6.0 and outcome.trusted > 0.95


@pytest.mark.study
def test_a_vehicle_that_sinks_to_the_floor_unseen_is_not_trusted_again_at_once():
    pytest.importorskip("rotorpy", reason="RotorPy is not installed")
    from benchmarks.closed_loop import Case, fly

    outcome = fly(Case("hover", 2, aided=False, duration_s=29.0))
    assert outcome.rmse_m > 1.0 and outcome.worst_trusted_m < 1.5


def test_a_long_climb_is_not_put_down_to_the_barometer():
    path = from_rest(line((0.0, 0.0, -1.4), (0.0, 0.0, 0.6)), 3.0, ground_m=(0.0, 0.0, 0.1))
    run = fly(room(aids=("pressure",), duration_s=25.0, path=path), {"volume.max": (4.0, 4.0, 30.0)}, anchors=TWO)
    assert run.estimates[-1].position_m[2] > 12.0 and np.abs(run.position_m[:, 2]).max() < 1.0


def test_a_lost_estimate_that_is_held_still_allows_for_a_vehicle_beyond_the_walls():
    path = from_rest(line((0.0, 0.0, 0.5), (0.0, 0.0, 0.1)), 3.0, 3.0, ground_m=(0.0, 0.0, 0.1))
    run = fly(room(duration_s=45.0, path=path), anchors=TWO)
    assert run.error_m[-1] > 1.5 and run.nees.mean() < 6.0 and not run.trusted[run.error_m > 0.5].any()


@pytest.mark.parametrize(("anchors", "aids"), [(None, ()), (None, ("pressure",)), (TWO, ("pressure",))])
def test_a_take_off_too_gentle_for_the_imu_is_followed(anchors, aids):
    path = from_rest(line((0.0, 0.0, 0.5), (0.0, 0.0, 0.08)), 3.0, 12.0, ground_m=(0.0, 0.0, 0.1))
    run = fly(room(duration_s=28.0, path=path, aids=aids), anchors=anchors)
    assert run.at(5.0).phase is Phase.REST and run.at(16.0).phase is Phase.FLIGHT and run.status.resets == 0
    assert run.rmse() < 0.3 and run.nees.mean() < 6.0 and run.misleading == 0.0


@pytest.mark.parametrize("aid", ["rotors", "thrust"])
def test_telemetry_that_falls_to_zero_in_a_slow_cruise_is_named_and_is_no_rest(aid):
    flight = room(aids=(aid,), path=from_rest(line((-2.0, 0.0, 1.5), (0.1, 0.0, 0.0)), 3.0, 5.0, (-1.5, 0.0, 0.1)))
    run = fly(changed(flight, aid, lambda t, values: values * (t < 20.0)))
    assert {estimate.phase for estimate in run.estimates[1000:]} == {Phase.FLIGHT} and run.status.resets == 0
    assert run.rmse(20.0) < 0.3 and [(f.code, f.subject) for f in run.status.faults] == [("sensor.disbelieved", aid)]


@pytest.mark.parametrize("way_m_s", [(0.0, 0.0, 0.7), (0.7, 0.2, 0.05)])
@pytest.mark.parametrize("anchors", [None, TWO])
def test_a_vehicle_that_leaves_the_volume_is_followed_or_not_trusted(anchors, way_m_s):
    path = from_rest(line((0.0, 0.0, 1.2), way_m_s, at_s=7.0), 3.0, 5.0, (0.0, 0.0, 0.1))
    run = fly(room(duration_s=25.0, path=path), anchors=anchors)
    assert run.misleading < 0.01
    assert anchors or (np.hypot(*run.position_m[-1, :2]) < 1.0 and "volume.left" in run.faults)


@pytest.mark.study
@pytest.mark.parametrize("anchors", [None, TWO])
@pytest.mark.parametrize("spoil", ["iron", "stuck", "turned midway"])
def test_a_bad_magnetometer_is_no_worse_than_none(spoil, anchors):
    flight = room(magnetometer=True)
    change = {
        "iron": lambda t, field: field + (t > 2.5) * np.array([15e-6, -10e-6, 5e-6]),
        "stuck": lambda t, field: field[[0] * len(t)],
        "turned midway": lambda t, field: np.where(t > 20.0, field[:, [1, 0, 2]] * [1, -1, 1], field),
    }[spoil]
    run, blind = (
        fly(changed(flight, "mag", change), anchors=anchors),
        fly(flight, {"mag.enabled": False}, anchors=anchors),
    )
    assert run.rmse() < 1.2 * blind.rmse() + 0.02 and run.misleading < 0.01
    assert not (run.trusted & (np.abs(run.attitude_rad[:, 2]) > 0.5)).any()


@pytest.mark.parametrize("iron_share", [0.0, 0.2])
def test_a_compass_deviation_is_learned_from_iron_and_not_from_noise(iron_share):
    """Learned from noise, it hid turns from the compass, and the gyroscope was blamed for them."""
    flight = room(magnetometer=True)
    level = np.hypot(*flight.streams["mag"].values[0, :2])
    noise = np.random.default_rng(0).normal(0.0, 0.08 * level, flight.streams["mag"].values.shape)
    flight = changed(flight, "mag", lambda _, field: field + noise + [iron_share * level, 0.0, 0.0])
    run = fly(flight)
    at_rest, at_end = (
        np.hypot(*run.estimates[i].belief.block("mag_deviation")) for i in (np.argmax(run.t_s > 2.5), -1)
    )
    assert at_rest < 0.1 and at_end == pytest.approx(iron_share, abs=0.05) and not run.faults


def test_a_vehicle_that_lands_on_a_table_stays_at_rest():
    up = from_rest(line((0.0, 0.0, 1.6)), 3.0, 4.0, (0.5, 0.0, 0.1))
    run = fly(flight_of(path=blend(up, line((1.0, 0.4, 0.9)), 9.0, 4.0), motors_s=(2.0, 14.0), duration_s=20.0))
    assert {estimate.phase for estimate, t_s in zip(run.estimates, run.t_s, strict=True) if t_s > 16.0} == {"rest"}
