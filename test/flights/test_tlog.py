"""MAVLink telemetry logs."""

import struct

import numpy as np
import pytest
from autopilots import ROUNDING, WORLD, emulated
from pymavlink import mavutil
from pymavlink.dialects.v10 import ardupilotmega as first_version

from rins_ros import RinsError
from rins_ros.devices.mavlink.dialect import Codec, mavlink
from rins_ros.devices.mavlink.session import Session, Wishes
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions

ANY, EPOCH_US = ReadOptions(needs_ranges=False), 1_790_000_000_000_000


def logged(frames):
    return b"".join(struct.pack(">Q", EPOCH_US + round(t_s * 1e6)) + frame for t_s, frame in frames)


def raw_imu(seconds=2.0, rate_hz=50.0, system=1, from_s=0.0, dialect=mavlink):
    """Each comes up to 30 ms late."""
    mav = dialect.MAVLink(None, system, 1)
    for i in range(round(seconds * rate_hz)):
        message = mav.raw_imu_encode(round(1e6 * (40.0 + i / rate_hz)), i, 0, -1000, 0, 0, 100 * system, 0, 0, 0)
        yield from_s + i / rate_hz + 0.01 * (i % 4), message.pack(mav)


def opened(tmp_path, data, how=ANY, name="flight.tlog"):
    (tmp_path / name).write_bytes(data)
    return load_flight(tmp_path / name, how)


@pytest.mark.parametrize("kind", ["px4", "ardupilot"])
def test_the_companions_link_gives_every_sensor(tmp_path, kind):
    autopilot, session, frames = emulated(kind, now_ns=10**18), Session(Wishes()), []
    for now_ns in range(10**18, 10**18 + 8 * 10**9, 5_000_000):
        data = autopilot.exchange(session.poll(), now_ns)
        session.feed(data, now_ns)
        while data:
            frames.append(((now_ns - 10**18) * 1e-9, data[: data[1] + 12]))
            data = data[data[1] + 12 :]
    flight = opened(tmp_path, logged(frames))
    assert flight.streams.keys() == WORLD.keys() and not flight.warnings
    for name, values in WORLD.items():
        np.testing.assert_allclose(flight.streams[name].values[-1], values, rtol=ROUNDING)
        assert abs(flight.streams[name].stamps_ns[-1] * 1e-3 - EPOCH_US - 8e6) < 3e5
    theirs = mavutil.mavlogfile(str(tmp_path / "flight.tlog"))  # so the test's framing is a .tlog's
    assert theirs.recv_match(type="HEARTBEAT")._timestamp == pytest.approx(EPOCH_US * 1e-6)
    theirs.close()


@pytest.mark.parametrize("dialect", [first_version, mavlink])
def test_stamps_are_the_autopilots_also_across_a_reboot(tmp_path, dialect):
    frames = [*raw_imu(4.0, dialect=dialect), *raw_imu(from_s=30.0, dialect=dialect)]
    stamps_ns = opened(tmp_path, logged(frames), name="any.name").streams["imu"].stamps_ns
    assert (stamps_ns - 1000 * EPOCH_US).tolist() == [20_000_000 * i for i in (*range(200), *range(1500, 1600))]


def test_damage_costs_only_its_frames_and_another_vehicle_is_left_out(tmp_path):
    data = bytearray(logged([*raw_imu(), *raw_imu(1.0, system=2)]))
    data[500:510] = b"\xfd" * 10
    flight = opened(tmp_path, data[:-3])
    assert 98 <= len(flight.streams["imu"]) < 100 and set(flight.streams["imu"].values[:, 2]) == {-0.1}
    assert "2 left out" in flight.warnings[0] and "damaged" in flight.warnings[1]


def test_its_own_estimate_is_truth_on_request(tmp_path):
    codec, frames = Codec(1, 1), list(raw_imu())
    codec.mav.attitude_send(41_000, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    frames.insert(50, (1.0, codec.take()))
    codec.mav.local_position_ned_send(41_000, 1.0, 2.0, -3.0, 0.0, 0.0, 0.0)
    frames.insert(51, (1.0, codec.take()))
    assert "truth" not in opened(tmp_path, logged(frames)).streams
    flight = opened(tmp_path, logged(frames), ReadOptions(needs_ranges=False, truth=type(tmp_path)("autopilot")))
    np.testing.assert_allclose(np.abs(flight.streams["truth"].values), [[2, 1, 3, 0, 0, 0.5**0.5, 0.5**0.5]], atol=1e-6)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (logged(raw_imu(9.0, 4.0)), "RAW_IMU comes at 4 Hz"),
        (b"", "empty"),
        (np.random.default_rng(0).bytes(5000), "holds no imu"),
    ],
    ids=["slow", "empty", "noise"],
)
def test_a_log_that_cannot_serve_says_why(tmp_path, data, words):
    with pytest.raises(RinsError, match=words):
        opened(tmp_path, data)
