"""Whole flights with every sensor, through any mix of clock steps and dropouts."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import fly, room

from benchmarks.simulated import altered, flight_of, only_the_room, seconds, stream_of
from rins_ros import Estimator
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.simulation.paths import line

SENSORS = ("imu", "ranges", "mag", "height", "pressure", "rotors", "thrust", "odometry")


@cache
def sortie(idling=False):
    still = {"path": line((0.5, 0, 0.1))} if idling else {}
    aids = "pressure", "rotors", "thrust", "odometry"
    flight = only_the_room(flight_of(duration_s=70.0, hardware={"imu_hz": 50.0}, magnetometer=True, aids=aids, **still))
    truth = flight.streams["truth"][::4]
    return flight.with_streams(height=stream_of(seconds(truth), truth.values[:, 2]))


def upset(flight, kind, source, at_s, size_s):
    """`source` is a sensor, an anchor or "all". A clock step changes the stamps, and not the order of arrival."""
    for name in SENSORS if source == "all" else ["ranges" if source.isdigit() else source]:
        stream = flight.streams[name]
        since_s = (stream.arrivals_ns - flight.streams["truth"].stamps_ns[0]) * 1e-9 - at_s
        hit = (since_s > 0.0) & (stream.anchor_ids == source if source.isdigit() else True)
        if kind == "dropout":
            flight = flight.with_streams(**{name: stream[~(hit & (since_s < abs(size_s)))]})
        else:
            hit &= since_s < (0.1 if kind == "glitch" else np.inf)
            flight = altered(flight, name, stamps_ns=stream.stamps_ns + hit * round(size_s * 1e9))
    return flight


def upsets(*kinds, longest_s):
    source, size_s = st.sampled_from([*SENSORS, "all", "0", "1"]), st.floats(-longest_s, longest_s)
    return st.lists(st.tuples(st.sampled_from(kinds), source, st.floats(1.0, 35.0), size_s), min_size=1, max_size=6)


@pytest.mark.study
@settings(max_examples=40)
@given(upsets("dropout", "step", "glitch", longest_s=30.0), st.booleans(), st.sampled_from(["012", "01", "0"]))
@example([("dropout", "2", 4.0, 99.0), ("step", "all", 12.0, -8.0)], True, "012")
@example([("dropout", "2", 4.0, 99.0), ("step", "imu", 12.0, -8.0)], True, "012")
def test_no_sample_raises_and_every_covariance_is_one(events, idling, anchors):
    flight, told = prepare(sortie(idling), (), list(anchors), True)
    for event in events:
        flight = upset(flight, *event)
    estimator = Estimator(told)
    estimates = list(filter(None, feed(estimator, flight)))
    assert np.isfinite([estimate.row for estimate in estimates]).all() and estimator.status().counters
    assert np.linalg.eigvalsh([estimate.pose_covariance for estimate in estimates]).min() > 0.0


@pytest.mark.study
@settings(max_examples=25)
@given(upsets("dropout", "glitch", longest_s=10.0))
def test_dropouts_never_mislead_and_trust_comes_back(events):
    flight = sortie()
    for event in events:
        flight = upset(flight, *event)
    run = fly(flight)
    assert run.misleading < 0.01 and run.trusted[-1] and run.rmse(62.0) < 0.3


@pytest.mark.study
@pytest.mark.parametrize("size_s", [-8.0, -2.0, 3.0, 600.0])
def test_a_step_of_the_whole_clock_in_flight_is_flown_through(size_s):
    flight = upset(sortie(), "step", "all", 25.0, size_s)
    last = list(filter(None, feed(Estimator(prepare(sortie(), init_truth=True)[1]), flight)))[-1]
    assert last.trusted and np.linalg.norm(last.position_m - flight.streams["truth"].values[-1, :3]) < 0.3


@pytest.mark.parametrize("ahead_s", [0.1, 0.9, 1.1, 30.0])
def test_one_imu_stamp_that_is_ahead_costs_one_sample(ahead_s):
    stamps_ns = room().streams["imu"].stamps_ns.copy()
    stamps_ns[1500] += round(ahead_s * 1e9)
    run, clean = fly(altered(room(), "imu", stamps_ns=stamps_ns)), fly(room())
    assert len(run.estimates) == len(clean.estimates) - 1 and run.status.counters["imu.wild_stamp"] == 1
    assert run.status.resets == 0 and run.rmse() < 1.05 * clean.rmse()


def test_a_caller_cannot_reach_the_state():
    flight, told = prepare(room(), init_truth=True)
    estimator, rows = Estimator(told), []
    for estimate in filter(None, feed(estimator, flight)):
        rows.append(estimate.row.copy())
        if len(rows) % 20 == 0:
            for name in dir(estimate):
                if name[0] != "_" and name != "row" and isinstance(value := getattr(estimate, name), np.ndarray):
                    value -= 5.0
            for anchor in estimator.status().anchors.values():
                anchor.agreed_ns = 0
    np.testing.assert_array_equal(rows, [estimate.row for estimate in fly(room()).estimates])
