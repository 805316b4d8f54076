"""An autopilot is fed by the parts of the pose that it fuses, and on a wide pose only once it is armed."""

import numpy as np
import pytest
from autopilots import Bench, shipped, state_at

from rins_ros.devices.frames import to_ned
from rins_ros.pose_parts import ALL, HEADING, HORIZONTAL, VERTICAL, Standing

KINDS = pytest.mark.parametrize("kind", ["px4", "ardupilot"])
OWN_HEIGHT = {"px4": shipped("px4_own_height.params"), "ardupilot": shipped("arducopter_own_height.param")}
OWN_HEADING = {"px4": {"EKF2_EV_CTRL": 7, "EKF2_MAG_TYPE": 0}, "ardupilot": {"EK3_SRC1_YAW": 1}}


def judged(kind, standing, parameters=()):
    bench = Bench(kind, parameters)
    bench.standing = standing
    return bench


def texts(bench):
    return [m.text for m in bench.autopilot.received if m.get_type() == "STATUSTEXT"]


@KINDS
@pytest.mark.parametrize("lacking", [HORIZONTAL, VERTICAL, HEADING])
@pytest.mark.parametrize(("own", "parameters"), [(0, {}), (VERTICAL, OWN_HEIGHT), (HEADING, OWN_HEADING)])
def test_a_part_is_missed_only_if_it_is_fused(kind, lacking, own, parameters):
    bench = judged(kind, Standing(ALL - lacking, ALL - lacking), parameters.get(kind, {})).run(7.0)
    assert bench.has_position == bool(bench.autopilot.fused) == (lacking == own) == (not bench.feed.problem())
    assert bench.feed.lacks_only_height == (lacking == VERTICAL != own)


@KINDS
def test_the_files_for_its_own_height_arm_without_a_complaint(kind):
    bench = judged(kind, Standing(HORIZONTAL | HEADING, HORIZONTAL | HEADING), OWN_HEIGHT[kind]).run(8.0)
    assert bench.autopilot.can_arm(bench.now_ns) and not bench.objections and not bench.session.problems()


@pytest.mark.parametrize(("kind", "name"), [("px4", "EKF2_EV_CTRL"), ("ardupilot", "EK3_SRC1_POSZ")])
def test_a_part_whose_parameter_cannot_be_read_counts_as_fused(kind, name):
    bench = judged(kind, Standing(HORIZONTAL | HEADING, ALL), OWN_HEIGHT[kind])
    del bench.autopilot.parameters[name]
    assert bench.run(7.0).feed.problem() == "the height is not trusted" and not bench.autopilot.fused


def test_a_height_that_ardupilot_does_not_fuse_does_not_loosen_its_position():
    ours = to_ned(state_at(0)).pose_covariance.diagonal()[:3]
    fused, left = (
        np.array(judged("ardupilot", Standing(ALL, ALL), p).run(5.0).autopilot.fused[-1].pose_covariance)[[0, 6, 11]]
        for p in ({}, OWN_HEIGHT["ardupilot"])
    )
    assert ours[2] > ours[:2].max()
    np.testing.assert_allclose([fused, left], [ours, [*ours[:2], ours[:2].max()]], rtol=1e-6)


@KINDS
def test_a_wide_pose_arms_nothing_and_keeps_a_flight_going_with_a_warning(kind):
    bench = judged(kind, Standing(0, ALL)).run(7.0)
    assert not bench.autopilot.fused and "no position" in bench.objections and not texts(bench)

    bench.standing = Standing(ALL, ALL)
    bench.run(3.0).firmware.is_armed = True
    bench.run(1.5).standing = Standing(0, ALL)
    count = len(bench.autopilot.fused)
    fed = bench.run(10.0).autopilot.fused[count - 1 :]
    assert len(fed) > 290 and len({m.reset_counter for m in fed}) == 1 and bench.has_position
    bench.standing = Standing(ALL, ALL)
    assert texts(bench.run(3.0)) == ["RINS: the estimate is uncertain", "RINS: pose is good"]

    bench.standing = Standing(0, ALL - HORIZONTAL)
    assert not bench.run(0.6).has_position
