"""Late, wrong and missing samples: each is counted, and the estimate goes on."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import fly, room

from benchmarks.simulated import altered, flight_of, seconds, without
from rins_ros import Estimator, Phase, Settings
from rins_ros.flights.flight import Stream
from rins_ros.simulation.paths import blend, line, waves

LEVEL = (0.0, 0.0, 0.0), (0.0, 0.0, 9.81)
S = 1_000_000_000


def resting():
    estimator = Estimator(Settings(room().parameters, {"initial": {"position": [0, 0, 0.1], "yaw": 0}}))
    for i in range(201):
        estimator.add_imu(100 * S + i * S // 100, *LEVEL)
    return estimator, 102 * S


BAD = {
    "imu.not_finite": lambda e, t: e.add_imu(t + 1, (math.nan, 0, 0), LEVEL[1]),
    "imu.out_of_range": lambda e, t: e.add_imu(t + 1, LEVEL[0], (0, 0, 1e300)),
    "imu.duplicate": lambda e, t: e.add_imu(t, *LEVEL),
    "imu.out_of_order": lambda e, t: e.add_imu(t - 5, *LEVEL),
    "imu.wild_stamp": lambda e, t: e.add_imu(t + 1000 * S, *LEVEL),
    "range.not_finite": lambda e, t: e.add_range(t, "0", math.inf),
    "range.negative": lambda e, t: e.add_range(t, "0", -1.0),
    "range.out_of_range": lambda e, t: e.add_range(t, "0", 1.8e300),
    "range.unknown_anchor": lambda e, t: e.add_range(t, "BEEF", 3.0),
    "range.duplicate": lambda e, t: [e.add_range(t + 1, "0", 4.61) for _ in range(2)],
    "range.too_late": lambda e, t: e.add_range(t - S, "0", 4.61),
    "range.in_the_future": lambda e, t: e.add_range(t + 999 * S, "0", 4.61),
    "range.rejected": lambda e, t: e.add_range(t + 1, "0", 50.0),
    "mag.not_finite": lambda e, t: e.add_mag(t, (1, math.nan, 1)),
    "mag.out_of_range": lambda e, t: e.add_mag(t, (0, 0, 0)),
    "height.out_of_range": lambda e, t: e.add_height(t, 0.29),
    "height.negative": lambda e, t: e.add_height(t, -1),
    "pressure.out_of_range": lambda e, t: e.add_pressure(t, 10130.0),
    "rotors.not_finite": lambda e, t: e.add_rotors(t, (1.0, math.nan)),
    "thrust.not_finite": lambda e, t: e.add_thrust(t, math.inf),
    "odometry.not_finite": lambda e, t: e.add_odometry(t, (math.nan, 0, 0), (0, 0, 0, 1)),
    "odometry.out_of_range": lambda e, t: e.add_odometry(t, (0, 0, 0), (0, 0, 0, 0)),
    "pose.out_of_range": lambda e, t: e.set_pose((math.nan, 0, 0), 0.0),
}


@pytest.mark.parametrize("counter", BAD)
def test_each_guard_trips(counter):
    estimator, now_ns = resting()
    BAD[counter](estimator, now_ns)
    estimates = [estimator.add_imu(now_ns + i * S // 100, *LEVEL) for i in range(1, 20)]
    assert estimator.status().counters[counter] == 1 and estimator.status().resets == 0
    np.testing.assert_allclose(estimates[-1].position_m, (0, 0, 0.1), atol=0.05)


WILD = st.one_of(st.floats(), st.floats(-12, 12))


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.sampled_from("iiirrmhpgxot"), st.integers(-2 * S, 3 * S), st.tuples(WILD, WILD, WILD)), max_size=25
    )
)
def test_no_sequence_of_samples_breaks_the_output(events):
    estimator, now_ns = resting()
    for kind, shift_ns, values in events:
        near_ns = now_ns + shift_ns // 100
        if kind == "r":
            estimator.add_range(near_ns, "012"[shift_ns % 3], values[0])
        elif kind == "m":
            estimator.add_mag(near_ns, values)
        elif kind in "hp":
            estimator.add_height(near_ns, values[0])
            estimator.add_pressure(near_ns, 1e5 + 1e3 * values[0])
        elif kind == "o":
            estimator.add_odometry(near_ns, values, (0.0, 0.0, 0.6, 0.8))
        elif kind == "t":
            estimator.add_rotors(near_ns, values)
            estimator.add_thrust(near_ns, values[0])
        elif kind == "x":
            estimator.reset() if shift_ns % 2 else estimator.set_pose(values, values[0])
        now_ns += shift_ns * (kind == "g")
        for _ in range(5):
            now_ns += S // 100
            if estimate := estimator.add_imu(now_ns, *((values, values[::-1]) if kind == "i" else LEVEL)):
                assert np.isfinite(estimate.row).all() and (estimate.pose_covariance.diagonal() > 0.0).all()


def test_late_and_shuffled_ranges_give_exactly_the_on_time_result():
    flight = without(room(), "ranges", 24.0, 99.0)
    ranges = flight.streams["ranges"]
    arrivals = ranges.stamps_ns + (seconds(ranges) > 1.0) * np.random.default_rng(0).integers(
        0, 400_000_000, len(ranges)
    )
    late = fly(flight.with_streams(ranges=replace(ranges, arrivals_ns=arrivals)[np.argsort(arrivals)]))
    on_time = fly(flight)
    assert late.status.counters["range.late"] > 500 and "range.too_late" not in late.status.counters
    assert len(late.estimates) == len(on_time.estimates)
    np.testing.assert_array_equal(late.estimates[-1].row, on_time.estimates[-1].row)


def test_a_time_offset_undoes_late_stamps_and_a_wrong_one_is_survived():
    stamps_ns = room().streams["ranges"].stamps_ns + 175_000_000
    delayed = altered(room(), "ranges", stamps_ns=stamps_ns, arrivals_ns=stamps_ns)
    assert fly(delayed, {"range.time_offset": -0.175}).rmse() < 0.11
    assert fly(delayed).rmse() < 0.11 < fly(delayed, {"range.delay_sigma": 0.0}).rmse()
    assert fly(room(), {"range.time_offset": -0.175}).rmse() < 0.6


def test_outliers_and_a_blackout():
    runs = [fly(flight_of("bad-radio", 70.0, seed)) for seed in range(4)]
    assert np.mean([run.nees for run in runs]) < 6.0
    assert np.mean([run.nees[(run.t_s > 30) & (run.t_s < 50)] for run in runs]) < 6.0
    assert np.mean([run.rmse(55.0) for run in runs]) < 0.15
    assert fly(flight_of("bad-radio", 25.0), {"filter.robust": False}).rmse() > 3 * runs[0].rmse(0, 25)


@pytest.mark.parametrize("gap_s", [0.3, 1.5, 5.0])
def test_an_imu_gap(gap_s):
    run = fly(without(flight_of(duration_s=45.0), "imu", 12.0, 12.0 + gap_s))
    assert run.status.counters["imu.gap"] == 1 and run.status.resets == (gap_s > 2.0)
    assert run.rmse(35.0) < 0.2 and np.mean(run.nees[run.t_s > 12.0]) < 8.0


def test_a_looped_bag_starts_again():
    flight = flight_of(duration_s=10.0)
    twice = {
        name: Stream(
            np.tile(s.stamps_ns, 2),
            np.tile(s.values, (2, 1)),
            np.r_[s.arrivals_ns, s.arrivals_ns + 11 * S],
            None if s.anchor_ids is None else np.tile(s.anchor_ids, 2),
        )
        for name, s in flight.streams.items()
    }
    run = fly(flight.with_streams(**twice))
    assert run.status.counters["imu.time_jumped_back"] == run.status.resets == 1
    assert len(run.estimates) > 1900 and run.rmse() < 0.15 and run.estimates[-1].jumps >= 1
    first, second = np.split(run.trusted, np.flatnonzero(np.diff(run.t_s) < 0.0) + 1)
    assert not second[0] and second[-1] and second.mean() > first.mean() - 0.1 > 0.7 and run.misleading == 0.0


@pytest.mark.parametrize("init", [True, False])
def test_a_start_on_top_of_an_anchor(init):
    flight = flight_of(anchors={"0": (0.5, 0, 0.1), "1": (3.5, -3, 0.5), "2": (0, 3.5, 0.2)})
    run = fly(flight, init=init)
    assert run.status.anchors["0"].rejected > 0 and run.rmse(15.0) < 0.3


def test_the_imu_alone_for_30_s_and_then_ranges():
    path = blend(line((0.5, 0, 0.1)), waves((0, 0, 1.5, 0), (2, 1.5, 0.4, 1), (16, 8, 11, 27)), 35.0, 5.0)
    flight = without(flight_of(duration_s=60.0, path=path, motors_s=(34.0, 99.0)), "ranges", 0.0, 30.0)
    waiting, told = fly(flight, init=False), fly(flight)
    assert 30.0 <= waiting.t_s[0] < 31.0 and waiting.rmse(50.0) < 0.2
    assert told.rmse(0.0, 30.0) < 0.05


def test_the_field_changes_its_unit():
    flight = flight_of("circle-mag")
    mag = flight.streams["mag"]
    run = fly(altered(flight, "mag", values=mag.values * np.where(seconds(mag) < 10.0, 1e10, 1e4)[:, None]))
    np.testing.assert_allclose(run.poses.position_m, fly(flight).poses.position_m, atol=1e-6)


@pytest.mark.study
@pytest.mark.parametrize("anchors", [None, ["0", "1"]])
def test_recovers_from_a_wrong_start(anchors):
    wrong = {"initial": {"position": [-1.5, 1.5, 0.1], "yaw": float(np.sin(2 * np.pi * 5.5 / 27) * 1.5)}}
    runs = [fly(flight_of(duration_s=45.0, seed=seed), wrong, init=False, anchors=anchors) for seed in range(3)]
    for run in runs:
        assert run.status.resets >= 1 and "disagreed" in run.status.last_reset
        assert not run.at(1.2).trusted
    assert np.mean([run.nees[run.t_s > 35.0] for run in runs]) < 6.0
    assert np.median([run.rmse(35.0) for run in runs]) < (0.5 if anchors else 0.3)
    assert fly(room(), wrong, {"filter.recover": False}, init=False, anchors=anchors).status.resets == 0


def test_a_wrong_start_that_the_ranges_cannot_mend_stops_the_output():
    run = fly(room(), {"initial": {"position": [-1.5, 1.5, 0.1], "yaw": 1.4}}, init=False, anchors=["0", "2"])
    assert "start pose" in run.status.last_reset
    assert not any(estimate.trusted for estimate in run.estimates[100:] if estimate.phase is Phase.REST)
    assert np.mean(run.nees[run.t_s > 2.0]) < 10.0 if run.t_s[-1] > 2.0 else "initialpose" in run.status.waiting_for


def test_recovers_when_the_gyroscope_fails_in_flight():
    flight = flight_of(duration_s=60.0)
    imu = flight.streams["imu"]
    run = fly(
        altered(
            flight,
            "imu",
            values=imu.values + np.outer((seconds(imu) > 15) & (seconds(imu) < 16), [0.6, 0, 2.0, 0, 0, 0]),
        )
    )
    assert run.status.resets >= 1 and run.rmse(45.0) < 0.25


def test_a_smooth_flight_is_not_taken_for_rest():
    flight = flight_of("circle-three", 30.0, path=line((-6, 0, 2), (0.6, 0.2, 0)))
    run = fly(flight, init=False)
    assert run.status.phase is Phase.FLIGHT and run.rmse(20.0) < 1.0
