"""Real MAVLink against an emulated PX4 and ArduPilot: on a simulated clock, and on a port and a socket."""

import time
from contextlib import closing

import numpy as np
import pytest
from autopilots import MS, ORIGIN, ROUNDING, WORLD, Bench, check_pose, emulated, state_at, wired

from rins_ros import RinsError
from rins_ros.devices.mavlink.dialect import mavlink
from rins_ros.devices.mavlink.link import Link
from rins_ros.devices.mavlink.session import Wishes

KINDS = pytest.mark.parametrize("kind", ["px4", "ardupilot"])
UNLIFTED = {"px4": None, "ardupilot": ORIGIN}  # PX4 would get its origin's altitude added


@KINDS
def test_every_sensor_comes_in_our_units_and_on_our_clock(kind):
    bench = Bench(kind).run(8.0)
    for stream, values in WORLD.items():
        np.testing.assert_allclose(bench.samples[stream][-1][1], values, rtol=ROUNDING)
    ages_ns = [age_ns for age_ns, _ in bench.samples["imu"]]
    # PX4's sample is up to 5 ms old when it is sent, and the mean of two is 2.5 ms older.
    least_ns, most_ns = (7 * MS, 14 * MS) if kind == "px4" else (4 * MS, 6 * MS)
    assert len(ages_ns) > 700 and least_ns < min(ages_ns) <= max(ages_ns) < most_ns
    assert bench.session.problems() == [] and not bench.objections and bench.session.autopilot == kind
    assert (
        kind != "px4" or abs(bench.autopilot.offsets_ns[-1] - bench.now_ns + bench.autopilot.own_ns(bench.now_ns)) < MS
    )


@KINDS
def test_flow_is_stamped_at_its_middle_and_ardupilots_repeats_are_dropped(kind):
    ages_ns = [age_ns for age_ns, _ in Bench(kind).run(8.0).samples["flow"]]
    assert (13 * MS < np.median(ages_ns) < 18 * MS and len(ages_ns) > 300) if kind == "px4" else 20 < len(ages_ns) < 45
    assert max(ages_ns) < 20 * MS and min(ages_ns) > 0


@KINDS
def test_the_pose_is_fused_in_ned_with_its_covariance(kind):
    bench = Bench(kind, origin=UNLIFTED[kind]).run(6.0)
    fused, state = bench.autopilot.fused, state_at(0)
    last = fused[-1]
    check_pose(
        (last.x, last.y, last.z), last.q, (last.vx, last.vy, last.vz), (last.rollspeed, last.pitchspeed, last.yawspeed)
    )
    order, signs = [1, 0, 2, 4, 3, 5], np.array([1, 1, -1] * 2)
    expected = state.pose_covariance[np.ix_(order, order)] * np.outer(signs, signs)
    np.testing.assert_allclose(last.pose_covariance, expected[np.triu_indices(6)], rtol=1e-6)
    expected = state.twist_covariance * np.outer([1, -1, -1] * 2, [1, -1, -1] * 2)
    np.testing.assert_allclose(last.velocity_covariance, expected[np.triu_indices(6)], rtol=1e-6)
    gaps_s = np.diff([message.arrival_ns for message in fused]) * 1e-9
    assert gaps_s.mean() == pytest.approx(1 / 30, rel=0.02) and 0.02 <= gaps_s.min() <= gaps_s.max() < 0.05
    assert bench.has_position and 0 < last.quality <= 100
    assert bench.firmware.origin == (UNLIFTED[kind] and (475_000_000, -527_000_000, 30_000))


@KINDS
def test_nothing_untrusted_is_fused_and_yet_ardupilot_can_arm(kind):
    bench = Bench(kind)
    bench.feed.trusted = False
    # PX4's checks are those of a position mode. ArduPilot's for a healthy source hold in every mode.
    assert not bench.run(5.0).autopilot.fused and bench.autopilot.can_arm(bench.now_ns) == (kind == "ardupilot")
    bench.feed.trusted = True
    assert bench.run(1.0).has_position
    bench.feed.trusted = False
    assert not bench.run(0.6).has_position


@pytest.mark.parametrize("least", [-1, None])
def test_an_ardupilot_that_would_fuse_a_failed_pose_gets_none(least):
    bench = Bench("ardupilot")
    bench.feed.trusted, bench.autopilot.parameters["VISO_QUAL_MIN"] = False, least
    if least is None:
        del bench.autopilot.parameters["VISO_QUAL_MIN"]
    assert not bench.run(7.0).autopilot.fused and "VISO_QUAL_MIN" in "".join(bench.session.problems())


@KINDS
@pytest.mark.parametrize("word_s", [0.0, 0.02, 0.5])
def test_the_reset_counter_is_never_late_for_its_jump(kind, word_s):
    bench = Bench(kind, origin=UNLIFTED[kind]).run(4.0)
    bench.x_m = 3.0
    bench.run(word_s).feed.note_jumps(1)
    before, after = ({m.reset_counter for m in bench.run(0.5).autopilot.fused if m.y == x_m} for x_m in (1.0, 3.0))
    assert before == {0} and after and 0 not in after


@KINDS
@pytest.mark.parametrize("feeds", [True, False])
def test_it_never_commands_and_without_feed_only_listens(kind, feeds):
    heard = Bench(kind, feed=feeds).run(12.0).autopilot.received
    allowed = {"HEARTBEAT", "TIMESYNC", "PARAM_REQUEST_READ", "COMMAND_LONG"}
    assert {m.get_type() for m in heard} == allowed | ({"ODOMETRY", "SET_GPS_GLOBAL_ORIGIN"} if feeds else set())
    commands = {m.command for m in heard if m.get_type() == "COMMAND_LONG"}
    asking = {mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, mavlink.MAV_CMD_REQUEST_MESSAGE}
    assert commands == asking | ({mavlink.MAV_CMD_RUN_PREARM_CHECKS} if feeds else set())


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        *(("px4", *pair) for pair in {"EKF2_EV_CTRL": 0, "EKF2_HGT_REF": 1, "EKF2_EV_DELAY": 175.0}.items()),
        *(("px4", *pair) for pair in {"EKF2_GPS_CTRL": 7, "EKF2_RNG_CTRL": 1, "SENS_BAR_AUTOCAL": 1}.items()),
        *(("ardupilot", *pair) for pair in {"GPS1_TYPE": 1, "EK3_SRC1_VELZ": 3}.items()),
        *(("ardupilot", *pair) for pair in {"VISO_TYPE": 0, "EK3_SRC1_POSXY": 3, "EK3_SRC1_YAW": 1}.items()),
    ],
)
def test_a_wrong_parameter_is_named_until_it_is_mended(kind, name, value):
    bench = Bench(kind)
    good, bench.autopilot.parameters[name] = bench.autopilot.parameters[name], value
    problems = bench.run(3.0).session.problems()
    assert problems[0].startswith(f"{name} is {value:g}")
    bench.autopilot.parameters[name] = good
    assert bench.run(10.0).session.problems() == []


def test_ardupilot_without_an_origin_is_told_so():
    bench = Bench("ardupilot", origin=None).run(7.0)
    assert not bench.autopilot.fused and "set the parameter origin" in bench.objections


@KINDS
def test_it_goes_on_after_a_reboot_and_through_noise(kind):
    bench, rng = Bench(kind).run(4.0), np.random.default_rng(0)
    bench.autopilot.boot(bench.now_ns)
    bench.run(6.0, lambda data: bytes(byte ^ (rng.random() < 1e-3) for byte in data))
    assert bench.has_position and bench.session.counters["connections"] == 2
    most_ns = (30 if kind == "px4" else 20) * MS  # PX4's is the mean of two, which a lost message parts
    assert all(abs(age_ns) < most_ns for age_ns, _ in bench.samples["imu"])
    np.testing.assert_allclose(
        [values for _, values in bench.samples["imu"][-300:]], [WORLD["imu"]] * 300, rtol=ROUNDING
    )


def hears_the_imu(link):
    count, end_s = 0, time.monotonic() + 30.0
    while count < 20 and time.monotonic() < end_s:
        count += sum(stream == "imu" for stream, *_ in link.exchange())
    return count >= 20


@KINDS
def test_on_a_port_through_an_unplugging(kind, tmp_path):
    with wired(emulated(kind), tmp_path) as wire, closing(Link(wire.url, Wishes(), time.time_ns)) as link:
        assert hears_the_imu(link)
        wire.unplug()
        for _ in range(60):
            link.exchange()
        assert "cannot be used" in link.objections()[0]
        wire.autopilot.boot(time.time_ns())
        wire.plug()
        assert hears_the_imu(link)


@KINDS
def test_on_loopback(kind):
    with wired(emulated(kind)) as wire, closing(Link(wire.url, Wishes(), time.time_ns)) as link:
        assert hears_the_imu(link) and link.session.autopilot == kind


@pytest.mark.parametrize("url", ["", "ttyUSB0", "udpin:14540", __file__])
def test_a_url_that_is_no_link_is_refused(url):
    with pytest.raises(RinsError, match="url"):
        Link(url, Wishes(), time.time_ns)
