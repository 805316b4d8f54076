"""What the real firmwares do to a careless companion, in the emulators, and that the bridge is not one."""

import math

import numpy as np
import pytest
from autopilots import FILES, MS, WORLD, Bench, shipped, state_at
from support import ROOT

from rins_ros import RinsError
from rins_ros.devices.datum import Datum
from rins_ros.devices.mavlink import prearm, session
from rins_ros.devices.mavlink.dialect import EVENT, Codec, mavlink
from rins_ros.devices.mavlink.firmware import DEFAULTS
from rins_ros.devices.mavlink.parameter_files import read_parameter_file
from rins_ros.devices.timebase import Slip

KINDS = pytest.mark.parametrize("kind", ["px4", "ardupilot"])
HIGH = (473_977_000, 85_456_000, 500_000)
HEIGHT_M = state_at(0).position_m[2]


def flying(kind, **options):
    bench = Bench(kind, **options).run(4.0)
    bench.firmware.is_armed = True
    return bench.run(1.5)


def pause(bench, seconds=1.0):
    """Long enough for PX4 to end its fusion."""
    bench.is_alive = False
    bench.run(seconds).is_alive = True
    return bench


def texts(bench):
    return [m.text for m in bench.autopilot.forwarded if m.get_type() == "STATUSTEXT"]


@KINDS
def test_it_arms_by_the_shipped_files_and_not_without(kind):
    bench = Bench(kind).run(7.0)
    assert bench.autopilot.can_arm(bench.now_ns) and not bench.objections and not bench.session.problems()
    assert set(shipped(*FILES[kind])) <= set(DEFAULTS[kind])
    bare = Bench(kind, DEFAULTS[kind]).run(7.0)
    assert not bare.autopilot.can_arm(bare.now_ns) and "no position" in bare.objections


def test_the_parameter_files_are_as_the_ground_stations_read_them_and_as_the_manual_says():
    manual = (ROOT / "docs" / "autopilot.md").read_text()
    for path in (ROOT / "config" / "autopilot").iterdir():
        rows = [line for line in path.read_text().splitlines() if not line.startswith("#")]
        separator, count = ("\t", 5) if path.suffix == ".params" else (",", 2)
        assert {len(row.split(separator)) for row in rows} == {count} and path.name in manual
        for name, (value, _) in read_parameter_file(path).items():
            assert any(f"`{name}`" in line and f"| {value:.0f} |" in line for line in manual.splitlines()), name
    assert shipped("arducopter.param", "arducopter_serial2.param") == shipped(
        "arducopter.params", "arducopter_serial2.params"
    )
    assert shipped("arducopter_own_height.param") == shipped("arducopter_own_height.params")


@pytest.mark.parametrize(("text", "words"), [("# none\n", "holds no parameters"), ("A,1\nB\n", "line 2")])
def test_a_broken_parameter_file_is_named(tmp_path, text, words):
    (tmp_path / "own.param").write_text(text)
    with pytest.raises(RinsError, match=f"own.param.*{words}"):
        read_parameter_file(tmp_path / "own.param")


def test_px4_does_not_arm_on_a_pose_in_frd_and_its_checks_are_passed_on(monkeypatch):
    monkeypatch.setitem(session._FRAMES, "px4", mavlink.MAV_FRAME_LOCAL_FRD)
    bench = Bench("px4").run(4.0)
    assert "no position" in bench.objections and '"estimator heading not stable"' in bench.objections


def test_px4s_event_ids_and_checks_that_concern_one_mode():
    assert prearm.event_id("check_modes_local_pos") == 1 << 24 | 13835193  # as in PX4's own metadata
    checks, codec = prearm.Prearm("px4"), Codec(1, 1)
    checks.passes = False
    for number, modes in (
        (prearm.FIRST_EVENT, 0),
        (prearm.event_id("check_modes_global_pos"), 1 << 4),
        (prearm.LAST_EVENT, 0),
    ):
        assert checks.problems(0)[0][0]
        checks.hear(*codec.parse(EVENT.frame(1, number, 0, 0, 0, 0, 0, modes.to_bytes(4, "little"))), 0)
    ((forbids, text),) = checks.problems(0)
    assert not forbids and "present mode" in text


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"GPS1_TYPE": 1}, '"PreArm: GPS 1: Bad fix"'),
        ({"EK3_SRC1_VELZ": 3}, '"PreArm: AHRS: EK3 sources require GPS, and this one has none"'),
        ({"GPS1_TYPE": 1, "MAV3_OPTIONS": 2}, "the ground station shows why"),
    ],
)
def test_ardupilots_prearm_messages_are_passed_on(parameters, words):
    bench = Bench("ardupilot", parameters).run(16.0)
    assert bench.has_position and bench.objections == f"the autopilot will not arm: {words}"


@pytest.mark.parametrize(("kind", "name", "wrong"), [("px4", "EKF2_HGT_REF", 0), ("ardupilot", "VISO_TYPE", 0)])
def test_a_change_that_needs_a_reboot_is_no_go_until_then(kind, name, wrong):
    bench = Bench(kind, {name: wrong}).run(3.0)
    bench.autopilot.parameters[name] = int(shipped(*FILES[kind])[name])
    assert f"reboot the autopilot, for the change of {name}" in bench.run(10.0).objections
    bench.autopilot.boot(bench.now_ns)
    assert not bench.run(7.0).objections


@pytest.mark.parametrize(
    ("shift_m", "turn", "words"),
    [((0, 2, 0), False, "position is 2.0 m"), ((0, 0, -1.5), False, "1.5 m above"), ((0, 0, 0), True, "heading")],
)
def test_an_autopilot_that_is_elsewhere_is_no_go(shift_m, turn, words):
    bench = flying("ardupilot")
    bench.autopilot.parameters["EK3_SRC1_POSXY"] = 0  # so that it stays there
    bench.firmware.position_m = np.add(bench.firmware.position_m, shift_m).tolist()
    bench.firmware.quaternion_wxyz = [0.0, 0.0, 0.0, 1.0] if turn else bench.firmware.quaternion_wxyz
    assert words in bench.run(0.5).objections


def test_a_height_of_its_own_need_not_match_ours():
    bench = Bench("px4", {"EKF2_HGT_REF": 0}).run(8.0)
    assert abs(bench.heights_m[-1] - HEIGHT_M) > 2.0 and not bench.objections


def test_px4s_samples_are_all_averaged_and_keep_their_biases():
    def shaken(now_ns):  # at half its sample rate, which every second sample alone would take for a steady push
        return WORLD | {"imu": (0.0, 0.0, 0.0, 1.0, 0.0, 9.8 + 3.0 * (-1) ** round(now_ns / (5 * MS)))}

    bench = Bench("px4", world=shaken)
    bench.autopilot.speed = 1.0
    samples = np.array([values for _, values in bench.run(6.0).samples["imu"][-400:]])
    np.testing.assert_allclose(samples[:, 3:], [(1.0, 0.0, 9.8)] * 400, atol=0.01)
    assert len(bench.samples["imu"]) == pytest.approx(590, abs=15)


def test_a_px4_without_scaled_imu_still_gives_samples(monkeypatch):
    bench = Bench("px4")
    monkeypatch.setattr(bench.autopilot._codec.mav, "scaled_imu_send", lambda *_: None)
    assert len(bench.run(5.0).samples["imu"]) > 150


def test_px4_in_normal_mode_soon_believes_our_stamps():
    bench = Bench("px4", {"MAV_1_MODE": 0})
    bench.age_ns = 50 * MS
    first, *_, last = bench.run(12.0).autopilot.fused
    assert first.taken_ns == first.arrival_ns and last.taken_ns == last.time_usec * 1000


def test_px4_on_a_port_with_a_telemetry_radios_rate_is_no_go():
    assert "MAV_n_RATE" in Bench("px4", {"MAV_1_RATE": 1200}).run(9.0).objections


@pytest.mark.parametrize(("loop_hz", "expected"), [(400, 320), (100, 80)])
def test_an_imu_rate_that_ardupilot_would_refuse_is_lowered(loop_hz, expected):
    bench = Bench("ardupilot", {"SCHED_LOOP_RATE": loop_hz}, imu_rate_hz=400.0).run(8.0)
    assert len(bench.samples["imu"]) > 600 and f"so {expected} Hz is asked for" in "".join(bench.session.problems())


@pytest.mark.parametrize(("speed", "is_named"), [(0.97, False), (0.85, True)])
def test_a_simulators_slow_clock_is_followed_and_named_if_it_would_do_harm(speed, is_named):
    bench = Bench("ardupilot")
    bench.autopilot.speed = speed
    ages_ns = np.array([age_ns for age_ns, _ in bench.run(30.0).samples["imu"]])
    assert np.abs(ages_ns[500:] - 5 * MS).max() < 10 * MS and np.abs(np.diff(ages_ns)).max() < 9 * MS
    assert ("clock runs slow" in "".join(bench.session.problems())) == is_named


def test_stamps_that_slip_slowly_are_followed_and_a_backlog_is_not():
    def ages_ms(lags_ms):
        slip = Slip()
        for step, lag_ms in enumerate(lags_ms):
            now_ns = 10**18 + 4 * MS * step
            slip.note(now_ns - round(lag_ms * MS), now_ns)
            yield lag_ms - slip.ns / MS

    assert set(ages_ms([8] * 500)) == {8}
    sawtooth = list(ages_ms([5 + 0.04 * (step % 6000) for step in range(12_000)]))  # PX4 corrects it now and then
    assert min(sawtooth) >= 5 and max(sawtooth) < 30.1
    assert min(ages_ms([2000] * 30_000)) == 1500 and list(ages_ms(range(400)))[-1] > 350


@KINDS
def test_a_ground_station_is_noticed_only_where_we_are_forwarded_to_it(kind):
    for closed, is_forwarded in (({}, True), ({"MAV_1_FORWARD": 0, "MAV3_OPTIONS": 2}, False)):
        bench = Bench(kind, closed)
        bench.autopilot.has_station = True
        assert bench.run(3.0).session.is_forwarded == bool(bench.autopilot.forwarded) == is_forwarded


def test_faults_reach_the_ground_station_sparingly():
    bench = Bench("ardupilot")
    bench.autopilot.has_station = True
    for second in range(40):
        bench.faults = {"range.blocked": False} | ({"no pose: " + "x" * 60: True} if second % 2 else {})
        bench.run(1.0)
    alarm, clear = ("RINS: no pose: " + "x" * 60)[:50], "RINS: pose is good"
    assert texts(bench) == ["RINS: range.blocked", alarm, clear, alarm, clear]


@KINDS
@pytest.mark.parametrize(("age_s", "words"), [(0.2, "0.20 s old"), (2.0, "2.00 s old"), (23.0, "old"), (-3.0, "ahead")])
def test_no_stale_pose_is_fused(kind, age_s, words):
    bench = flying(kind)
    bench.run(0.02).age_ns, count = round(age_s * 1e9), len(bench.autopilot.fused)
    assert len(bench.run(2.0).autopilot.fused) <= count + 1 and words in bench.objections
    bench.age_ns = 100 * MS
    assert bench.run(2.0).has_position and not bench.objections


@KINDS
def test_nor_is_one_that_a_slow_port_would_queue(kind):
    bench = flying(kind)
    bench.up_bytes_per_s, count, objections = 5760, len(bench.autopilot.fused), ""
    for _ in range(20):
        objections += bench.run(1.0).objections
    ages_ns = [m.arrival_ns - m.time_usec * 1000 for m in bench.autopilot.fused[count:]]
    assert len(ages_ns) > 100 and max(ages_ns) < 200 * MS and "baud rate" in objections


@pytest.mark.parametrize("version", [(1, 15), (1, 17)])
@pytest.mark.parametrize("when", ["before", "armed", "in a pause"])
def test_an_origin_at_500_m_leaves_px4_where_it_is(version, when):
    bench = Bench("px4", origin=None)
    bench.autopilot.version = bench.firmware.version = version
    if when == "before":
        bench.firmware.set_origin(HIGH, bench.now_ns)
    bench.run(4.0).firmware.is_armed = True
    bench.is_alive = when != "in a pause"
    bench.run(1.0).firmware.set_origin(HIGH, bench.now_ns)
    pause(bench.run(1.0)).run(1.0).restart_bridge()
    assert not bench.run(3.0).objections and set(np.round(bench.heights_m, 2)) == {0.0, HEIGHT_M}


def test_without_that_guard_px4_takes_itself_to_be_500_m_low(monkeypatch):
    monkeypatch.setattr(Datum, "lift_m", lambda *_: 0.0)
    bench = flying("px4", origin=None)
    bench.firmware.set_origin(HIGH, bench.now_ns)
    assert bench.run(1.0).heights_m[-1] == HEIGHT_M and pause(bench).run(1.0).heights_m[-1] == HEIGHT_M - 500.0


@pytest.mark.parametrize(("said", "real"), [((1, 15), (1, 17)), ((1, 17), (1, 15))])
def test_a_px4_that_belies_its_version_is_found_out_on_the_ground(said, real):
    bench = Bench("px4", origin=(47.0, 8.0, 500.0))
    bench.autopilot.version, bench.firmware.version = said, real
    assert not bench.run(7.0).objections and bench.heights_m[-1] == pytest.approx(HEIGHT_M)


def test_an_origin_that_is_moved_in_flight_is_put_back_and_one_on_the_ground_is_followed():
    bench = flying("px4")
    first, bench.heights_m = bench.firmware.origin, []
    bench.firmware.set_origin(HIGH, bench.now_ns)
    wrong = np.abs(np.subtract(bench.run(2.0).heights_m, HEIGHT_M)) > 0.01
    assert bench.firmware.origin == first and 0 < wrong.sum() * 0.005 < 0.1 and not bench.objections
    bench.firmware.is_armed = False
    bench.run(1.5).firmware.set_origin(HIGH, bench.now_ns)
    assert not bench.run(2.0).objections and bench.firmware.origin == HIGH and bench.heights_m[-1] == HEIGHT_M


def test_one_that_cannot_be_put_back_stops_the_feed(monkeypatch):
    bench = flying("px4")
    bench.firmware.set_origin(HIGH, bench.now_ns)
    monkeypatch.setattr(bench.firmware, "set_origin", lambda *_: None)
    assert not bench.run(1.0).has_position and "origin was moved" in bench.objections


@pytest.mark.parametrize("is_armed", [False, True])
def test_ardupilot_gets_no_pose_before_its_origin(is_armed):
    bench = Bench("ardupilot", origin=None).run(5.0)
    assert not bench.autopilot.fused and bench.autopilot.can_arm(bench.now_ns)
    bench.firmware.is_armed = is_armed
    bench.run(1.0).firmware.set_origin(HIGH, bench.now_ns)
    assert not bench.run(4.0).objections and bench.heights_m[-1] == HEIGHT_M


def test_without_that_guard_ardupilot_doubles_its_height_and_then_is_not_fed(monkeypatch):
    monkeypatch.setattr(Datum, "refusal", lambda *_: "")
    bench = Bench("ardupilot", origin=None).run(3.0)
    bench.firmware.set_origin(HIGH, bench.now_ns)
    assert bench.run(1.0).heights_m[-1] == 2.0 * HEIGHT_M and "3.0 m above ours" in bench.objections
    assert not bench.run(5.0).has_position and "reboot it" in bench.objections


def test_an_origin_at_altitude_zero_is_never_ours_and_stops_the_feed_to_ardupilot():
    ours = Bench("ardupilot", origin=(47.0, 8.0, 0.0)).run(8.0)
    assert not ours.objections and ours.heights_m[-1] == HEIGHT_M
    theirs = Bench("ardupilot", origin=None)
    theirs.firmware.set_origin((*HIGH[:2], 0), theirs.now_ns)
    assert not theirs.run(5.0).autopilot.fused and "altitude 0" in theirs.objections


def test_ardupilot_takes_us_back_at_once_after_it_has_drifted():
    bench = flying("ardupilot")
    bench.is_alive = False
    bench.run(2.0).firmware.position_m[0] += 3.0
    bench.is_alive = True
    assert bench.run(0.3).has_position


@KINDS
def test_the_autopilots_pose_is_handed_back_in_our_map_and_widens_without_us(kind):
    bench, ours = flying(kind, origin=(47.0, 8.0, 500.0)), state_at(0)
    sigmas_m = []
    for seconds in (0.5, 2.0):
        state = pause(bench, seconds).session.handover.estimate(bench.now_ns)
        np.testing.assert_allclose(state.position_m, ours.position_m, atol=0.4)  # ours moves, the emulator not
        assert abs(np.dot(state.quaternion_xyzw, ours.quaternion_xyzw)) > 0.9999
        sigmas_m.append(math.sqrt(state.pose_covariance[0, 0]))
    assert 0.0 < sigmas_m[0] < 0.5 * sigmas_m[1] < math.inf
    variances = pause(bench, 6.0).session.handover.estimate(bench.now_ns).pose_covariance.diagonal()
    assert np.isinf(variances[:3]).all() and np.isfinite(variances[3:]).all()


@KINDS
def test_a_new_bridge_has_the_pose_at_once_unless_it_is_not_ours(kind):
    bench = flying(kind)
    bench.is_alive = False
    bench.restart_bridge()
    state = bench.run(0.4).session.handover.estimate(bench.now_ns)
    assert state.position_m == pytest.approx(state_at(0).position_m) and np.isfinite(state.pose_covariance).all()
    bench.autopilot.parameters.update({"EKF2_EV_CTRL": 3} if kind == "px4" else {"EK3_SRC1_YAW": 2})
    bench.restart_bridge()
    assert np.isinf(bench.run(0.4).session.handover.estimate(bench.now_ns).pose_covariance.diagonal()).all()
