"""The advice: zero where nothing is needed, else smooth, bounded, inside the volume, and of use."""

from functools import cache

import numpy as np
import pytest
from support import fly

from benchmarks.simulated import flight_of, only_the_room
from rins_ros import Settings
from rins_ros.estimation.observability.advice import Adviser, Sight
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import blend, line

GROUND_M, SPOT_M = (0.5, 0.0, 0.1), (0.5, 0.0, 1.5)
HOVER = blend(line(GROUND_M), line(SPOT_M), 3.0, 4.0)
ANCHORS = SETUPS["room"].anchors


@cache
def hover(anchors, magnetometer=False, path=HOVER, aids=(), **parameters):
    flight = flight_of(duration_s=40.0, path=path, magnetometer=magnetometer, aids=aids)
    return fly(only_the_room(flight), parameters, anchors=list(anchors))


def advice_of(run):
    return np.array([estimate.advice for estimate in run.estimates]).transpose(1, 0, 2)


@pytest.mark.parametrize(
    "run",
    [
        lambda: hover("012", path=SETUPS["room"].path),
        lambda: hover("012", True),
        lambda: hover("01", True, aids=("height",)),
        lambda: hover("0", True, aids=("height", "flow")),
        lambda: hover("0"),  # no motion shows the turn about one anchor
        lambda: hover("0", True, **{"advice.max": 0.0}),
    ],
)
def test_it_is_zero_where_none_is_needed_or_none_would_help(run):
    assert not advice_of(run()).any()


@pytest.mark.parametrize(("anchors", "magnetometer"), [("0", True), ("01", False)])
@pytest.mark.parametrize("most_m", [0.3, 0.7])
def test_it_is_bounded_and_smooth_and_begins_before_trust_ends(anchors, magnetometer, most_m):
    run = hover(anchors, magnetometer, **{"advice.max": most_m})
    offset_m, velocity_m_s = advice_of(run)
    lengths_m = np.linalg.norm(offset_m, axis=1)
    assert 0.7 * most_m < lengths_m.max() <= most_m and not lengths_m[run.t_s < 4.0].any()
    np.testing.assert_allclose(np.gradient(offset_m, run.t_s, axis=0)[1:-1], velocity_m_s[1:-1], atol=0.01)
    assert np.linalg.norm(np.gradient(velocity_m_s, run.t_s, axis=0), axis=1).max() < 4.0 * most_m
    assert run.trusted[(lengths_m > 0.0).argmax()] or most_m < 0.5  # beside which the climb is motion enough


def test_it_lies_across_the_ranges():
    for anchors in ("0", "01"):
        run = hover(anchors, len(anchors) == 1)
        for estimate in run.estimates[1000:1500:50]:
            for name in anchors:
                sight_m = estimate.position_m - ANCHORS[name]
                assert abs(estimate.advice.offset_m @ sight_m) < 0.15 * np.linalg.norm(sight_m)


def test_an_unknown_heading_gets_a_level_sway_and_a_pilot_gets_words():
    run = fly(only_the_room(flight_of(duration_s=20.0, path=HOVER)), init=False)
    offset_m, last = advice_of(run)[0], run.estimates[-1]
    assert not last.heading_trusted and np.abs(offset_m[:, :2]).max() > 0.5 and not offset_m[:, 2].any()
    assert last.sway.words(0.0) == (
        "to keep the heading, sway 0.7 m forward and back, and 0.7 m left and right, every 4.5 s"
    )
    assert "0.7 m forward-right and back-left" in last.sway.words(0.7) and "forward-left" in last.sway.words(0.7)


def test_it_ends_with_the_flight():
    offset_m, _ = advice_of(run := hover("01", path=blend(HOVER, line(GROUND_M), 20.0, 4.0), aids=("pressure",)))
    assert offset_m[run.t_s < 20.0].any() and not offset_m[run.t_s > 36.0].any()


@pytest.mark.parametrize("taken", [0.0, 1.0])
@pytest.mark.parametrize(
    "setpoint_at",
    [
        lambda t_s: np.array([3.7, 0.0, 1.5]),
        lambda t_s: np.array([0.0, -3.9, 2.8]),
        lambda t_s: np.array([0.0, 0.0, 0.7]),
        lambda t_s: np.array([0.0, np.clip(t_s - 20.0, 0.0, 3.9), 1.5]),  # at the wall, at 1 m/s
        lambda t_s: np.array([0.0, 0.0, np.clip(1.5 - 0.5 * (t_s - 20.0), 0.0, 1.5)]),  # a landing
    ],
)
def test_it_keeps_the_setpoint_inside_the_volume_whether_or_not_it_is_taken(setpoint_at, taken):
    corners_m, adviser, largest_m = np.array([[-4.0, -4.0, 0.0], [4.0, 4.0, 3.0]]), Adviser(Settings()), 0.0
    for k in range(200):
        stamp_ns, t_s = k * 200_000_000, 0.2 * k
        offset_m, pace_m_s = adviser.sway.advice(stamp_ns) if adviser.sway else np.zeros((2, 3))
        setpoint_m, own_m_s = setpoint_at(t_s), (setpoint_at(t_s) - setpoint_at(t_s - 0.2)) / 0.2
        assert ((corners_m[0] - 0.01 <= setpoint_m + offset_m) & (setpoint_m + offset_m <= corners_m[1])).all()
        motion = setpoint_m + taken * offset_m, own_m_s + taken * pace_m_s
        adviser.review(stamp_ns, Sight(*motion, np.eye(6), np.eye(3), geometry_of((ANCHORS["0"],)), True, corners_m))
        largest_m = max(largest_m, np.linalg.norm(offset_m))
    assert largest_m > 0.2


@pytest.mark.study
@pytest.mark.parametrize(("anchors", "most_m"), [(1, 0.4), (2, 0.5)])
def test_a_vehicle_that_takes_it_holds_its_hover(anchors, most_m):
    pytest.importorskip("rotorpy", reason="RotorPy is not installed")
    from benchmarks.closed_loop import Case, fly

    outcome = fly(Case("hover", anchors, anchors == 1, duration_s=45.0, seed=2, takes_advice=True))
    assert outcome.rmse_m < most_m and outcome.usable > 0.8 and outcome.furthest_m < 1.5 and outcome.nees < 6.0
