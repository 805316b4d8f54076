"""The table of scenarios, their detection, and what the constraints do about them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support import THESIS, fly

from benchmarks.simulated import flight_of, seconds
from rins_ros import Estimator, Scenario, Settings, observability_along
from rins_ros.estimation.filter.hypotheses import select
from rins_ros.estimation.filter.state import NO_SIGNATURES
from rins_ros.estimation.fusion import ekf
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths.vectors import EYE, mat, vec
from rins_ros.estimation.observability import constraints
from rins_ros.estimation.observability.geometry import geometry_of
from rins_ros.estimation.observability.scenarios import Kinematics, Sensing, Verdict, detect
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.montecarlo import Study, run_once
from rins_ros.evaluation.preparing import prepare
from rins_ros.planning.analysis import jacobians, observability_of
from rins_ros.simulation.dynamics import fly as motion_along
from rins_ros.simulation.library import CIRCLE, SETUPS
from rins_ros.simulation.paths import blend, line, waves
from rins_ros.simulation.sensors import parameters_of

UP = np.array([0.0, 0.0, 1.0])


def error(position=(0, 0, 0), attitude=(0, 0, 0), gyro_bias=(0, 0, 0)):
    row = np.r_[position, 0, 0, 0, attitude, gyro_bias, 0, 0, 0]
    return row / np.linalg.norm(row)


def table_row(name, motion, anchors):
    """The directions that the table lists, at the first instant."""
    u, r = motion.rotation[0, 2], motion.position_m[0] - anchors
    yaw = [error(attitude=u), error(gyro_bias=u)]
    across = [error(position=axis) for axis in np.linalg.svd(r[:1])[2][1:]]
    return {
        "circle-three": list, "circle-two": list, "circle-mag": list,
        "scenario-1": lambda: yaw,
        "scenario-2": lambda: [error(position=np.cross(r[0], r[1]))],
        "scenario-3": lambda: yaw,
        "scenario-4": lambda: [*yaw, error(position=np.cross(*r))],
        "scenario-5": lambda: [error(position=np.cross(*r))],
        "scenario-6": lambda: yaw,
        "scenario-7": lambda: across,
        "scenario-8": lambda: [error(position=np.cross(r[0], motion.rotation[0] @ motion.velocity_body_m_s[0]))],
        "scenario-9": lambda: across,
        "circle-one": lambda: [error(position=np.cross(UP, r[0]), attitude=u)],
    }[name]()  # fmt: skip


# Where the rank is below 15 less the listed directions, docs/how-it-works/observability.md names the others.
RANKS = {"circle-three": 15, "circle-two": 15, "circle-mag": 15, "circle-one": 14}
RANKS |= {f"scenario-{n}": rank for n, rank in enumerate((13, 12, 13, 11, 12, 13, 12, 13, 13), start=1)}


@pytest.mark.study
@pytest.mark.parametrize("name", RANKS)
def test_each_row_of_the_table(name):
    setup, t_s = SETUPS[name], np.arange(60.0, 70.0, 0.005)
    motion = motion_along(setup.path, t_s, setup.hardware.drag_per_s)
    found = observability_along(
        Settings(parameters_of(setup)), t_s, motion.position_m, motion.rotation, motion.velocity_body_m_s
    )
    for direction in table_row(name, motion, np.array(list(setup.anchors.values()))):
        assert np.linalg.norm(found.null_space @ direction) == pytest.approx(1.0, abs=1e-3)
    assert found.rank == RANKS[name], found.singular_values


def rank_of_the_filter(name, constrained):
    """Of the system that the filter linearises for itself, corrections and all."""
    flight, settings = prepare(
        flight_of(name, 66.0), [THESIS, {"observability.constraints": constrained}], init_truth=True
    )
    ticks, model = [], assemble(settings)[1].model
    list(feed(Estimator(settings, _journal=ticks.append), flight))

    def work_of(belief):
        return ekf.work_of(select(belief.bank, [0]), ekf.blank_corrections(belief.bank), NO_SIGNATURES, 0)

    def system():
        for before, tick in pairwise(ticks[-600:]):
            constraint, start = before.belief.constraint, work_of(before.belief)
            h = jacobians(start.state, mat(start.rotation), model, settings.anchors.values(), None)
            transition, reset = ekf.predict(start, tick.step, constraint, model)[0][:15, :15], np.eye(15)
            nulls = (
                constraints.null_space(work, constraint.position, constraint, model)
                for work in (start, work_of(tick.belief))
            )
            constraints.enforce(reset, *nulls)
            yield h, reset @ transition

    return observability_of(system(), 1e-10).rank


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "lost"), [("scenario-1", 2), ("scenario-3", 2), ("scenario-4", 3), ("scenario-5", 1), ("scenario-6", 2)]
)
def test_only_the_unconstrained_filter_gains_rank(name, lost):
    assert rank_of_the_filter(name, True) == 15 - lost < rank_of_the_filter(name, False)


@pytest.mark.study
@pytest.mark.parametrize("number", range(1, 10))
def test_each_scenario_is_detected_and_stays_consistent(number):
    setup = SETUPS[f"scenario-{number}"]
    runs = 16 if number == 8 else 6  # its NEES has a long tail, so a few runs give no steady mean
    summary = Study(setup, [run_once(setup, seed, {}) for seed in range(runs)]).summary()
    # Far out, the straight line of scenario 8 comes to point away from the anchor, which is scenario 9.
    share, as_nine = summary["detected"][str(number)], summary["detected"].get("9", 0.0) * (number == 8)
    assert share > 0.8 and share + as_nine > 0.9
    assert summary["constraints_active"] > (0.4 if number == 9 else 0.9) or number == 2
    assert number != 2 or summary["constraints_active"] == 0.0
    assert all(0.7 < summary["nees"][block] < 7.0 for block in ("position", "attitude", "gyro_bias"))
    assert 1.0 < summary["nees"]["position"] < 6.0 and summary["worst_run_nees"] < 15.0


@pytest.mark.study
def test_the_covariance_lies_when_the_constraints_are_off():
    """The thesis filter, hovering with two anchors and a shaking IMU."""
    hover = SETUPS["scenario-4"]
    setup = replace(hover, hardware=replace(hover.hardware, imu_hz=50.0, vibration_m_s2=0.15))
    layer = THESIS | {"imu.gyro_noise": 8e-4}
    on, off = (
        Study(
            setup, [run_once(setup, seed, layer | {"observability.constraints": flag}) for seed in range(6)]
        ).summary()["nees"]["position"]
        for flag in (True, False)
    )
    assert on < 5.0 and off > 10.0


def test_constraints_come_and_go_without_a_jump():
    path = blend(blend(CIRCLE, line((3, 6, 3.1)), 20.0, 8.0), CIRCLE, 70.0, 8.0)
    run = fly(flight_of("scenario-4", 110.0, path=path))
    assert run.at(60).unobservable == ("position", "yaw", "yaw_bias") and run.at(100).scenario is Scenario.OBSERVABLE
    assert abs(run.at(60).unobservable_directions[0, 0]) > 0.95
    changes = [i for i, (a, b) in enumerate(pairwise(run.estimates)) if a.scenario != b.scenario and run.t_s[i] > 10]
    sigmas = np.sqrt(run.poses.covariance[:, :3, :3].trace(axis1=1, axis2=2))
    assert 2 <= len(changes) <= 6 and run.estimates[-1].jumps == 0
    for i in changes:
        assert np.linalg.norm(run.position_m[i + 4] - run.position_m[i - 1]) < 0.03 and sigmas[i + 4] == pytest.approx(
            sigmas[i - 1], rel=0.1
        )
    assert run.rmse(95.0) < 0.12


def test_the_rules_follow_the_sensors_that_are_heard():
    flight = flight_of("scenario-1", 80.0, magnetometer=True)
    ranges, mag = flight.streams["ranges"], flight.streams["mag"]
    run = fly(
        flight.with_streams(
            mag=mag[seconds(mag) < 60], ranges=ranges[(ranges.anchor_ids != "2") | (seconds(ranges) < 70)]
        )
    )
    assert [int(run.at(t).scenario) for t in (58, 68, 78)] == [0, 1, 4]


@pytest.mark.parametrize("hovers", [False, True])
def test_flow_shows_the_height_in_the_anchors_plane_but_not_in_a_hover(hovers):
    """Level among three anchors at the same height; a hover has no image that moves."""
    anchors = {f"anchors.{i}": (x, y, 1.0) for i, (x, y) in enumerate([(-3, -3), (3, -3), (0, 3)])}
    path = line((0.0, 0.0, 1.0)) if hovers else waves((0, 0, 1, 0), (1.5, 1, 0, 0), (7, 5, 1, 1))
    t_s = np.arange(0.0, 4.0, 0.01)
    motion = motion_along(path, t_s, (0.36, 0.36, 0.76))
    along = Settings(anchors), t_s, motion.position_m, motion.rotation, motion.velocity_body_m_s
    hidden = [np.linalg.norm(observability_along(*along, flow=flow).null_space[:, 2]) for flow in (False, True)]
    np.testing.assert_allclose(hidden, [1.0, float(hovers)], atol=1e-3)

    sensing = Sensing(geometry_of(tuple(anchors.values())), True, False, False, False)
    speed, doubt = vec(motion.velocity_body_m_s[0] * [1, 1, 0]), 1e-4 * EYE
    for flow, is_hidden in zip((False, True), np.round(hidden), strict=True):
        motion = Kinematics(EYE.z, speed, doubt, doubt)
        scenario, _ = detect(Verdict().row.copy(), sensing._replace(flow=flow), motion, 3.0)
        assert (scenario == Scenario.IN_PLANE_THREE_ANCHORS) == is_hidden
