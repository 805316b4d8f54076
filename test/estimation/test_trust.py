"""Each part of the pose is judged apart, and one that is only uncertain may still be flown on."""

from functools import cache

import numpy as np
import pytest
from support import fly, room

from benchmarks.figures import figures_of
from benchmarks.recorded import opened
from benchmarks.simulated import flight_of, mirrored, of_anchor, only_the_room, without
from rins_ros import Phase
from rins_ros.estimation.integrity.trust import Gate, Trust
from rins_ros.pose_parts import HORIZONTAL
from rins_ros.simulation.paths import blend, line

EVERY = ("horizontal", "vertical", "heading")


@cache
def hover(**more):
    path = blend(line((0.0, 0.0, 0.1)), line((0.0, 0.0, 1.5)), 3.0, 4.0)
    return only_the_room(flight_of(**{"duration_s": 40.0, "path": path, **more}))


def flyable(run, first_s, last_s):
    return {e.flyable for e, t_s in zip(run.estimates, run.t_s, strict=True) if first_s <= t_s < last_s}


def test_two_anchors_lose_the_height_first():
    run = fly(hover(), anchors=["0", "1"])
    lost = int(np.argmax(~run.trusted & (run.t_s > 2.0)))
    assert run.horizontal[lost] and run.heading[lost] and not run.vertical[lost]
    assert run.estimates[lost].flyable == EVERY
    np.testing.assert_array_equal(run.trusted, run.horizontal & run.vertical & run.heading)


def test_an_unknown_heading_costs_only_the_heading():
    run = fly(only_the_room(flight_of(duration_s=1.9)), init=False)
    assert run.estimates[-1].horizontal_trusted and "heading" not in run.estimates[-1].flyable
    assert "heading is unknown" in run.status.distrust


@pytest.mark.study
@pytest.mark.parametrize(("name", "anchors"), [("carried-util", "06"), ("px4-vision", "2"), ("imrc-jana01", "1")])
def test_no_part_is_trusted_at_a_wrong_place_on_a_ring_or_a_sphere(flights, name, anchors):
    assert figures_of(*opened(flights / name, anchors)).misleading < 0.01


def test_only_a_rangefinder_vouches_for_a_height_without_a_place():
    run = fly(without(hover(aids=("height",), magnetometer=True), "height", 38.0, 99.0), anchors=["0"])
    assert run.at(37.0).vertical_trusted and not run.at(37.0).horizontal_trusted
    assert run.at(39.6).pose_covariance[2, 2] < 0.4**2 and not run.at(39.6).vertical_trusted


@pytest.mark.parametrize("seed", range(3))
def test_a_blackout_in_a_hover_is_wide_throughout_and_honest(seed):
    run = fly(without(hover(aids=("pressure",), seed=seed), "ranges", 20.0, 30.0))
    assert flyable(run, 5.0, 40.0) == {EVERY} and not run.horizontal[(run.t_s > 23.0) & (run.t_s < 30.0)].any()
    assert run.nees.max() < 16.27 and run.at(33.0).trusted


def test_nothing_is_wide_beyond_its_limit():
    flight = without(hover(aids=("pressure",)), "ranges", 20.0, 99.0)
    run = fly(flight, {"trust.wide_position_sigma": 0.8})
    sigmas_m = np.sqrt(run.poses.covariance[:, [0, 1], [0, 1]].max(axis=1))[run.t_s > 5.0]
    is_flyable = np.array(["horizontal" in e.flyable for e in run.estimates])[run.t_s > 5.0]
    assert sigmas_m[is_flyable].max() == pytest.approx(0.8, abs=0.01) and not is_flyable[-1]
    assert flyable(fly(flight, {"trust.wide_position_sigma": 0, "trust.wide_yaw_sigma": 0}), 23.0, 40.0) == {()}


def test_nothing_is_wide_on_the_ground():
    standing = only_the_room(flight_of(duration_s=20.0, path=line((0.5, 0, 0.1)), motors_s=(2, 99)))
    run = fly(without(standing, "ranges", 5.0, 99.0))
    assert run.at(4.0).trusted and run.estimates[-1].phase is Phase.REST and run.estimates[-1].flyable == ()


def test_ranges_that_disagree_leave_nothing_flyable():
    flight = of_anchor(of_anchor(room(), "0", lambda t, m: m - 1.5 * (t > 15)), "1", lambda t, m: m - 2.4 * (t > 15))
    run = fly(flight)
    assert flyable(run, 10.0, 15.0) == {EVERY} and flyable(run, 16.0, 17.5) == {()} and run.misleading == 0.0


def test_silence_does_not_clear_a_fault_that_it_hides():
    run = fly(without(mirrored(only_the_room(room()), (1, -1, 1)), "ranges", 20.0, 99.0))
    assert "frame.mirrored" in run.faults and [f.code for f in run.status.faults if f.blocks_trust] == ["range.silent"]
    assert flyable(run, 19.0, 99.0) == {()}


def test_a_gate_that_flickers_waits_longer_up_to_a_limit_and_forgets_that():
    gate, now_ms, waits_ms = Gate(HORIZONTAL, 0.5), 0, []
    for open_ms in (0, 1000, 1000, 1000, 11000):
        assert gate.passed(now_ms * 10**6, 0.1, "")
        now_ms = shut_ms = now_ms + open_ms
        assert not gate.passed(now_ms * 10**6, 0.3, "")
        while not gate.passed(now_ms * 10**6, 0.1, ""):
            now_ms += 100
        waits_ms.append(now_ms - shut_ms)
    assert waits_ms == [600, 1200, 2400, 2400, 600]


def test_sparing_the_gates_changes_no_standing(monkeypatch):
    """Two anchors, and gaps in which the doubt passes every limit."""
    flight = without(without(only_the_room(flight_of(duration_s=40.0)), "ranges", 14.0, 16.0), "ranges", 22.0, 30.0)
    runs = [fly(flight, {"trust.position_sigma": 0.25}, anchors=["0", "1"])]

    def always_asked(trust, now_ns, variances, is_flying):
        trust._ask_gates(now_ns, variances)
        return trust._standings[is_flying]

    monkeypatch.setattr(Trust, "standing", always_asked)
    runs.append(fly(flight, {"trust.position_sigma": 0.25}, anchors=["0", "1"]))
    spared, asked = ([estimate.standing for estimate in run.estimates] for run in runs)
    assert spared == asked and len(set(asked)) >= 4
