"""Start, phases and accuracy on simulated flights."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import THESIS, fly, room

from benchmarks.simulated import altered, changed, flight_of, only_the_room, seconds, stream_of, without
from rins_ros import Estimator, Phase, RinsError, Settings
from rins_ros.estimation.sensors.radio import MOST_SLOTS
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.montecarlo import Study, run_once
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import blend, from_rest, line, through, waves


@pytest.mark.study
@pytest.mark.parametrize(("name", "bound_m"), [("circle-three", 0.05), ("circle-two", 0.20), ("circle-mag", 0.25)])
def test_the_circle_over_25_runs(name, bound_m):
    summary = Study(SETUPS[name], [run_once(SETUPS[name], seed, {}) for seed in range(25)]).summary()
    assert summary["rmse"]["position"] <= bound_m
    assert 2.0 <= summary["nees"]["position"] <= 4.5
    assert summary["constraints_active"] < 0.02


@pytest.mark.parametrize("name", ["circle-three", "circle-two", "circle-mag", "circle-one"])
def test_the_thesis_filter_has_15_states_and_steps_at_every_sample(name):
    run = fly(flight_of(name, 40.0), THESIS)
    assert {estimate.belief.bank.covariances.shape for estimate in run.estimates} == {(1, 15, 15)}
    assert all(estimate.belief.stamp_ns == estimate.stamp_ns for estimate in run.estimates)
    assert run.rmse() < 0.25 and np.mean(run.nees) < 6.0


def test_drag_beats_strapdown_with_two_anchors():
    flight = flight_of("circle-two", 60.0, hardware={"vibration_m_s2": 0.3})
    assert fly(flight).rmse() < 0.7 * fly(flight, {"filter.model": "strapdown"}).rmse()


@pytest.mark.parametrize("imu_hz", [25.0, 1000.0])
def test_any_imu_rate_with_uneven_stamps(imu_hz):
    flight = flight_of(hardware={"imu_hz": imu_hz, "tag_offset_m": (0.2, -0.1, 0.1)})
    imu = flight.streams["imu"]
    run = fly(flight.with_streams(imu=imu[np.random.default_rng(0).random(len(imu)) > 0.1]))
    assert run.rmse() < 0.13 and np.mean(run.nees) < 6.0


def test_the_antenna_offset_is_used():
    flight = flight_of(hardware={"tag_offset_m": (0.3, -0.2, 0.1)})
    assert fly(flight).rmse() < 0.5 * fly(flight, {"tag.offset": [0, 0, 0]}).rmse()


def test_a_replay_depends_on_what_has_arrived_alone():
    """Replay holds the whole flight. Ranges come 0.3 s late, so some that are stamped before the cut are future too."""
    ranges, cut_ns = room().streams["ranges"], room().streams["imu"].stamps_ns[1200]
    arrivals_ns = ranges.arrivals_ns + 300_000_000
    late = altered(room(), "ranges", arrivals_ns=arrivals_ns)
    other = altered(late, "ranges", values=ranges.values + 0.2 * (arrivals_ns > cut_ns)[:, None])
    other = changed(other, "truth", lambda t_s, rows: rows + (t_s > 1.0) * np.array([1, 1, 1, 0, 0, 0, 0]))
    first, second = (replay(*prepare(flight, init_truth=True)).sampled for flight in (late, other))
    is_alike = [(a.row == b.row).all() for a, b in zip(first, second, strict=True)]
    parted_ns = first[is_alike.index(False)].stamp_ns
    assert 0 < parted_ns - cut_ns < 200_000_000


def test_a_belief_that_was_handed_out_never_changes():
    """Steps are redone and reviews work in place, so each must be on a copy."""
    late = altered(room(), "ranges", arrivals_ns=room().streams["ranges"].arrivals_ns + 100_000_000)
    flight, settings = prepare(only_the_room(late))

    def arrays_of(belief):
        return *belief.bank, *belief.summary, belief.defence.signatures, belief.verdict.row

    beliefs = (estimate.belief for estimate in filter(None, feed(Estimator(settings), flight)))
    kept = [(belief, [array.tobytes() for array in arrays_of(belief)]) for belief in beliefs]
    assert len({len(belief.bank.states) for belief, _ in kept}) > 5
    assert all([array.tobytes() for array in arrays_of(belief)] == before for belief, before in kept)


def test_more_anchors_than_bias_slots():
    """Those without a slot wait, and take over from the ones that fall silent."""
    anchors = {f"A{i}": (4 * np.cos(i), 4 * np.sin(i), 0.15 * i) for i in range(MOST_SLOTS + 3)}
    flight = flight_of(anchors=anchors, duration_s=18.0)
    ranges, first = flight.streams["ranges"], set(fly(without(flight, "imu", 3.0, 99.0), init=False).status.anchors)
    assert len(first) == MOST_SLOTS
    is_gone = np.isin(ranges.anchor_ids, sorted(first)[:4]) & (seconds(ranges) > 10.0)
    run = fly(flight.with_streams(ranges=ranges[~is_gone]), init=False)
    assert {name for name, _ in run.at(9.0).belief.slots} == first and set(run.status.anchors) == set(anchors)
    assert run.rmse(8.0) < 0.1 and run.misleading == 0.0 and run.estimates[-1].trusted


@pytest.mark.study
@pytest.mark.parametrize("yaw", [0.4, 2.0, -2.8])
@pytest.mark.parametrize("start_s", [0.0, 11.0])
def test_starts_at_any_heading_at_rest_or_in_the_air(yaw, start_s):
    path = from_rest(waves((0, 0, 1.5, yaw), (2, 1.5, 0.4, 0.5), (12, 8, 11, 27)), 3.0, 5.0, (0.5, 0, 0.1))
    flight = flight_of(duration_s=40.0, path=path)
    run = fly(only_the_room(without(without(flight, "imu", 0, start_s), "ranges", 0, start_s)), init=False)
    first, last = run.estimates[0], run.estimates[-1]
    assert first.hypotheses >= 8 and first.pose_covariance[5, 5] > 1.0 and not first.trusted
    assert last.trusted and run.rmse(30.0) < 0.25 and abs(run.attitude_rad[-1, 2]) < 0.15


def test_the_covariance_covers_both_mirror_sides_until_one_wins():
    anchors = {"0": (-3, -3, 1.0), "1": (3, -3, 1.0), "2": (0, 3, 1.0)}
    run = fly(flight_of(anchors=anchors, volume_m=None, duration_s=30.0), init=False)
    assert run.at(1.5).pose_covariance[2, 2] > 0.6**2 and not run.at(1.5).trusted
    assert run.rmse(20.0) < 0.3


def test_two_anchors_start_from_floor_and_room():
    runs = [fly(flight_of(seed=seed), init=False, anchors=["0", "1"]) for seed in range(6)]
    assert all(run.t_s[0] < 1.0 and np.mean(run.nees) < 6.0 for run in runs)
    assert np.mean([run.rmse(15.0) for run in runs]) < 0.5


@pytest.mark.parametrize(
    ("anchors", "layer", "words"),
    [
        (["0", "1"], {"volume.min": None, "volume.max": None}, "volume.min"),
        (["0"], {}, "initial.position"),
        (None, THESIS, "initial.yaw"),
    ],
)
def test_says_what_is_missing_and_starts_once_it_is_given(anchors, layer, words):
    run = fly(flight_of(duration_s=2.0), layer, init=False, anchors=anchors)
    assert not run.estimates and run.status.phase is Phase.WAITING and words in run.status.waiting_for
    run.estimator.set_pose((0.5, 0.0, 0.1), 1.0)
    estimates = [run.estimator.add_imu(3_010_000_000 + i * 10_000_000, (0, 0, 0), (0, 0, 9.8)) for i in range(50)]
    np.testing.assert_allclose(estimates[-1].position_m, (0.5, 0.0, 0.1), atol=0.2)


def test_a_known_field_gives_the_heading_at_once():
    run = fly(flight_of(magnetometer=True, duration_s=3.0), init=False)
    assert run.at(2.0).trusted and abs(run.attitude_rad[-1, 2]) < 0.05


def test_phases_from_take_off_to_landing():
    run = fly(flight_of("hummingbird", 40.0))
    assert [run.at(t).phase for t in (1.0, 2.5, 10.0, 30.0, 39.9)] == [
        Phase.REST,
        Phase.TAKEOFF,
        Phase.FLIGHT,
        Phase.FLIGHT,
        Phase.REST,
    ]


def test_a_calm_hover_is_not_rest():
    run = fly(flight_of("scenario-1", 70.0))
    assert {estimate.phase for estimate in run.estimates[1000:]} == {Phase.FLIGHT}


@pytest.mark.study
@pytest.mark.parametrize(("roll", "anchors", "motors"), [(0.0, None, 1e9), (0.3, ["0"], 1e9), (0.15, ["0", "1"], 20.0)])
def test_holds_still_on_the_ground_for_ten_minutes(roll, anchors, motors):
    flight = flight_of(
        duration_s=600.0,
        path=line((0.5, 0, 0.1)),
        motors_s=(motors, 1e9),
        hardware={"imu_hz": 50.0, "vibration_m_s2": 0.2},
    )
    tilt = Rotation.from_euler("x", roll).as_matrix()
    run = fly(
        only_the_room(
            altered(flight, "imu", values=(flight.streams["imu"].values.reshape(-1, 3) @ tilt).reshape(-1, 6))
        ),
        anchors=anchors,
    )
    assert run.estimates[-1].phase is Phase.REST and run.status.resets == 0
    assert run.error_m.max() < 0.3 and np.abs(run.attitude_rad[:, 2]).max() < 0.1
    assert run.attitude_rad[-1, :2] @ run.attitude_rad[-1, :2] == pytest.approx(roll**2, abs=0.02)


def test_a_noise_free_imu_does_not_land_at_a_waypoint():
    path, arrival_s = through(np.array([[0, 0, 0.1], [0, 0, 1.3], [2, 0, 1.3], [2, 2, 2], [-2, 1, 0.8]]), 0.4, 2.0)
    ideal = dict.fromkeys(("gyro_noise", "accel_noise", "vibration_m_s2"), 0.0)
    run = fly(only_the_room(flight_of(path=path, duration_s=arrival_s, hardware=ideal)))
    assert {estimate.phase for estimate in run.estimates[600:]} == {Phase.FLIGHT} and run.status.resets == 0


def test_an_unknown_heading_does_not_flicker_at_rest():
    run = fly(flight_of(duration_s=20.0, path=line((0.5, 0, 0.1)), motors_s=(99, 99)), init=False)
    assert run.estimates[-1].hypotheses >= 8 and run.estimates[-1].jumps <= 3


def test_learns_drag_in_flight_and_not_in_a_hover():
    wrong = {"drag.coefficients": [0.2, 0.2, 0]}
    moving = fly(only_the_room(flight_of(duration_s=60.0)), wrong)
    hover = blend(line((0, 0, 0.1)), line((0, 0, 1.5)), 3.0, 4.0)
    hovering = fly(only_the_room(flight_of(duration_s=60.0, path=hover)), wrong)
    np.testing.assert_allclose(moving.estimates[-1].drag_per_s, 0.36, atol=0.05)
    np.testing.assert_allclose(hovering.estimates[-1].drag_per_s, 0.2, atol=0.02)


def test_learns_the_vibration_and_a_noisier_radio():
    run = fly(
        flight_of(hardware={"vibration_m_s2": 1.0, "range_sigma_m": 0.15}, duration_s=50.0), {"range.sigma": 0.05}
    )
    assert run.status.vibration_m_s2 == pytest.approx(0.1, rel=0.4)
    assert np.mean(run.nees[run.t_s > 25.0]) < 6.0


def test_the_volume_is_not_counted_again_and_again():
    """At rest beside a wall, with nothing to learn, the uncertainty must stay what it is."""
    flight = flight_of(duration_s=60.0, path=line((0.5, 0, 0.1)), motors_s=(1e9, 1e9))
    run = fly(flight, {"initial.position_sigma": 0.4}, anchors=["0", "1"])
    early, late = (run.at(t).pose_covariance[2, 2] for t in (2.0, 59.0))
    assert 0.9 * early < late < 0.3**2


def test_the_volume_bounds_a_drifting_estimate():
    flight = only_the_room(without(flight_of(duration_s=60.0), "ranges", 8.0, 99.0))
    bounded, free = (fly(flight, {"volume.enabled": on}).estimates[-1] for on in (True, False))
    # With no ranges, nothing rules out that it has left.
    assert bounded.pose_covariance[2, 2] < 0.5 * free.pose_covariance[2, 2] and 0.0 < bounded.position_m[2] < 3.0


def test_imu_mounting():
    mount = Rotation.from_euler("xyz", [3.1416, 0.2, 1.0]).as_matrix()
    flight = altered(room(), "imu", values=(room().streams["imu"].values.reshape(-1, 3) @ mount).reshape(-1, 6))
    np.testing.assert_allclose(
        fly(flight, {"imu.rotation": [3.1416, 0.2, 1.0]}).poses.position_m, fly(room()).poses.position_m, atol=1e-6
    )
    assert "imu.rotation" in fly(flight).status.waiting_for


def test_magnetometer_mounting_and_calibration():
    flight, soft = flight_of("circle-mag"), np.array([[1.1, 0.05, 0], [0.05, 0.9, 0], [0, 0, 1]])
    raw = flight.streams["mag"].values * 1e6 @ Rotation.from_euler("xyz", [0, 0.3, 2]).as_matrix() @ np.linalg.inv(
        soft
    ) + [5, -9, 20]
    layer = {"mag": {"rotation": [0, 0.3, 2], "hard_iron": [5, -9, 20], "soft_iron": soft.ravel()}}
    np.testing.assert_allclose(
        fly(altered(flight, "mag", values=raw), layer).poses.position_m, fly(flight).poses.position_m, atol=1e-5
    )


@pytest.mark.parametrize("layer", [{}, THESIS])
def test_the_field_is_learned_from_a_known_heading(layer):
    run = fly(flight_of("circle-mag", 40.0), layer, {"mag.field": None})
    assert run.status.counters["mag.fused"] > 700 and run.rmse() < 0.4


@pytest.mark.parametrize("turn_rad, gain", [(0.0, 1.6), (1.0, 1.0), (0.08, 1.0)])
def test_a_magnetic_disturbance_does_not_tilt(turn_rad, gain):
    flight = flight_of(magnetometer=True)
    mag = flight.streams["mag"]
    during, values = (seconds(mag) > 12) & (seconds(mag) < 16), mag.values.copy()
    values[during] = gain * Rotation.from_rotvec([0, 0, turn_rad]).apply(values[during])
    clean, spoiled = fly(flight), fly(altered(flight, "mag", values=values))
    assert np.abs(spoiled.attitude_rad - clean.attitude_rad)[:, :2].max() < 0.005
    assert np.abs(spoiled.attitude_rad[:, 2]).max() < 0.08
    assert gain == 1.0 or spoiled.status.counters["mag.rejected"] > 70


def with_height(flight, name, values_of):
    truth = flight.streams["truth"][::4]
    cosine = Rotation.from_quat(truth.values[:, 3:]).as_matrix()[:, 2, 2]
    return flight.with_streams(
        **{name: stream_of(seconds(truth), values_of(seconds(truth), truth.values[:, 2], cosine))}
    )


def test_a_rangefinder_with_an_offset_and_a_table_below():
    flight = only_the_room(flight_of(duration_s=45.0))
    aided = fly(
        with_height(flight, "height", lambda t, z, cosine: (z + 0.1 - 0.7 * (t > 30)) / cosine), anchors=["0", "1"]
    )
    assert aided.rmse(10, 30) < 0.6 * fly(flight, anchors=["0", "1"]).rmse(10, 30)
    assert 4 < aided.status.counters["height.rejected"] < 20 and aided.rmse(30) < 0.3


def test_a_barometer_carries_height_through_a_blackout():
    flight = only_the_room(without(flight_of(duration_s=40.0), "ranges", 10.0, 99.0), **{"volume.enabled": False})
    aided = fly(with_height(flight, "pressure", lambda t, z, _: 95_000.0 * np.exp(-z / 8434.5)))
    assert (
        abs(aided.position_m[-1, 2]) < 0.2
        and aided.estimates[-1].pose_covariance[2, 2] < 0.2 * fly(flight).estimates[-1].pose_covariance[2, 2]
    )


def test_needs_anchors():
    with pytest.raises(RinsError, match="anchors"):
        Estimator(Settings())
