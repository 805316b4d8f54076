"""What the filter learns of a radio, on simulated flights."""

import numpy as np
import pytest
from support import fly

from benchmarks.simulated import altered, changed, flight_of, only_the_room, restamped, seconds, stream_of
from rins_ros import Estimator, RinsError, Settings
from rins_ros.estimation.filter.state import Work
from rins_ros.estimation.filter.update import Noise, fuse
from rins_ros.estimation.sensors.ranges import evidence_of
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.flights.flight import joined
from rins_ros.simulation.paths import blend, line


def room(**options):
    return only_the_room(flight_of(**{"duration_s": 45.0, **options}))


def learned(run, name):
    return run.estimates[-1].belief.block(name)


@pytest.mark.study
@pytest.mark.parametrize("init", [True, False])
@pytest.mark.parametrize("offset_m", [-0.5, 0.3, 1.0])
def test_the_antenna_delay_is_learned_with_or_without_a_start_pose(offset_m, init):
    run = fly(room(hardware={"range_offset_m": offset_m}), init=init)
    assert learned(run, "range_offset")[0] == pytest.approx(offset_m, abs=0.1) and run.rmse(25.0) < 0.3


@pytest.mark.parametrize("delay_s", [-0.4, -0.1, 0.15, 0.4])
def test_the_delay_is_learned_either_way(delay_s):
    run = fly(restamped(room(), "ranges", lambda t: t + delay_s))
    assert learned(run, "range_delay")[0] == pytest.approx(delay_s, abs=0.05)
    assert run.rmse(20.0) < 0.25 and run.misleading < 0.01


def test_a_good_radio_gets_tight_bounds_and_a_poor_one_wide_ones():
    good, poor = (
        fly(room(hardware={"range_sigma_m": white_m, "range_bias_m": 0.0, "range_wander_m": wander_m}))
        for white_m, wander_m in ((0.02, 0.0), (0.1, 0.15))
    )
    assert good.estimates[-1].horizontal_bound_m < 0.6 * poor.estimates[-1].horizontal_bound_m
    assert np.mean(good.nees) < 6.0 and np.mean(poor.nees) < 6.0


def test_a_set_sigma_is_the_least_noise():
    flight = room(hardware={"range_sigma_m": 0.02})
    told, learning = (
        fly(flight, layer).estimates[-1].belief.memory("white_m") for layer in ({"range.sigma": 0.05}, {})
    )
    assert (told >= 0.05).all() and (learning < 0.03).all()


@pytest.mark.parametrize("residual_m", [0.0, -0.1, 0.15])
def test_a_ranges_evidence_is_that_of_the_plain_noise(residual_m):
    def outcome_under(noise):
        work = Work(np.zeros(1), np.eye(3), np.array([[0.05**2]]), np.zeros(1), *[np.zeros(0)] * 3)
        return fuse(work, np.ones(1), residual_m, noise)

    own, plain = Noise(0.08**2, 0.6, 0.02, 4.0), Noise(0.04**2, 0.05, 0.02, 4.0)
    evidence = evidence_of(outcome_under(own), own, plain.variance, plain.nlos_probability).log_likelihood
    assert evidence == pytest.approx(outcome_under(plain).log_likelihood, abs=0.02)
    assert abs(evidence - outcome_under(own).log_likelihood) > 0.2


def test_a_hover_does_not_average_an_error_away():
    hover = room(
        path=blend(line((0, 0, 0.1)), line((0, 0, 1.5)), 3.0, 4.0), duration_s=90.0, hardware={"range_wander_m": 0.06}
    )
    run = fly(hover)
    assert run.at(89.0).pose_covariance[0, 0] > 0.5 * run.at(20.0).pose_covariance[0, 0] and np.mean(run.nees) < 6.0


@pytest.mark.study
def test_more_ranges_are_no_worse_and_no_surer_than_they_should_be():
    runs = [
        [fly(room(seed=seed, duration_s=25.0, hardware={"range_hz": hz, "range_wander_m": 0.06})) for seed in range(3)]
        for hz in (1.0, 10.0, 100.0)
    ]
    slow, usual, quick = (np.mean([run.rmse() for run in same]) for same in runs)
    assert quick < 1.1 * usual < 1.1 * slow < 0.6 and np.mean([run.nees.mean() for run in runs[2]]) < 6.0
    assert runs[2][0].status.counters["range.fused"] < 1.3 * runs[1][0].status.counters["range.fused"]


def test_twenty_anchors_of_which_few_are_heard():
    anchors = {f"A{i}": (3.8 * np.cos(i), 3.8 * np.sin(i), 0.2 + 2.6 * (i % 2)) for i in range(20)}
    run = fly(room(anchors=anchors, hardware={"range_reach_m": 3.9}))
    assert len(run.status.anchors) > 15 and run.rmse() < 0.15 and run.trusted.mean() > 0.9 and not run.faults


def test_the_airframes_shadow_is_found():
    run = fly(only_the_room(flight_of("real-radio", 60.0)))
    shadow = run.estimates[-1].belief.memory("shadow")
    assert -2.0 < (shadow.argmax() + 0.5) / 16 * 2 * np.pi - 2 * np.pi < -1.2
    assert run.rmse() < 0.35 and np.mean(run.nees) < 6.0 and run.misleading < 0.01


def test_two_tags_are_told_apart_and_never_merged():
    tags_m = {"left": (0.0, 0.3, 0.05), "right": (0.0, -0.3, 0.05)}
    flight = only_the_room(flight_of("two-tags", 30.0, hardware={"tags_m": tags_m}))
    assert fly(flight).rmse() < 0.7 * fly(flight, {"tags.left": (0, 0, 0), "tags.right": (0, 0, 0)}).rmse()
    with pytest.raises(RinsError, match=r"tags\.<id>"):
        fly(flight, {"tags.left": None, "tags.right": None})
    estimator = Estimator(Settings({"anchors.A": (0, 0, 0)}))
    estimator.add_range(1, "A", 3.0, "left")
    with pytest.raises(RinsError, match="left and right"):
        estimator.add_range(2, "A", 3.0, "right")


def test_a_driver_that_repeats_each_range_changes_little():
    flight = room(duration_s=25.0)
    ranges = flight.streams["ranges"]
    copies = [
        altered(
            flight,
            "ranges",
            stamps_ns=(at := stream_of(seconds(ranges) + 0.02 * i, ranges.values).stamps_ns),
            arrivals_ns=at,
        )
        for i in range(5)
    ]
    run = fly(flight.with_streams(ranges=joined([copy.streams["ranges"] for copy in copies])))
    assert run.rmse() < 1.5 * fly(flight).rmse() and not run.faults.keys() & {"range.frozen", "range.silent"}


@pytest.mark.study
@pytest.mark.parametrize("anchors", [None, ["0", "1"], ["0"]])
def test_the_smoother_is_honest_and_beats_the_filter(anchors):
    flight = changed(room(magnetometer=True, hardware={"range_wander_m": 0.05}), "ranges", lambda _, r: r + 0.3)
    metrics = replay(*prepare(flight, (), anchors, True), smooth=True).metrics
    assert metrics["smoothed"]["position_rmse_m"] < metrics["position_rmse_m"]
    assert metrics["smoothed"]["position_nees"] < 6.0
