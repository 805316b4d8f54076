"""Autopilots' logs, ranges from a second file, and other people's CSV headers."""

import numpy as np
import pytest
from recordings import dataflash, ulog
from scipy.spatial.transform import Rotation
from support import saved

from benchmarks.simulated import flight_of
from rins_ros import RinsError
from rins_ros.cli.simulate import write_flight
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions
from rins_ros.flights.tables import read_table
from rins_ros.settings.files import read_parameters

LOGS = pytest.mark.parametrize("name", ["px4-vision.ulg", "ardupilot-171.bin"])
ANY = ReadOptions(needs_ranges=False)


@LOGS
def test_a_log_agrees_with_a_conversion_by_other_means(rins, flights, tmp_path, name):
    code, text = rins("convert", flights.parent / "logs" / name, "--out", tmp_path / "f", "--truth", "autopilot")
    ours, theirs = load_flight(tmp_path / "f", ANY), load_flight(flights / name.partition(".")[0])
    assert code == 0 and "autopilot's own estimate" in text and ours.truth_is_autopilots
    first = np.linalg.norm(ours.streams["imu"].values - theirs.streams["imu"].values[0], axis=1).argmin()
    shift_ns = ours.streams["imu"].stamps_ns[first] - theirs.streams["imu"].stamps_ns[0]
    for stream, tolerance in {"imu": 1e-3, "mag": 1e-7, "pressure": 0.1, "truth": 0.0}.items():
        own, other = ours.streams[stream], theirs.streams[stream]
        values = own.values[np.searchsorted(own.stamps_ns, other.stamps_ns + shift_ns - 10**6).clip(max=len(own) - 1)]
        if stream == "truth":
            turns = Rotation.from_quat(values[:, 3:]) * Rotation.from_quat(other.values[:, 3:]).inv()
            assert np.median(turns.magnitude()) < 0.02 and (values - other.values)[:, :3].std(axis=0).max() < 0.1
        else:
            assert np.median(np.abs(values - other.values), axis=0).max() <= tolerance


@LOGS
@pytest.mark.parametrize("share", [0.37, 0.81])
def test_a_log_that_a_crash_cut_off_is_read_as_far_as_it_goes(flights, tmp_path, name, share):
    data = (flights.parent / "logs" / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    cut, whole = (load_flight(folder / name, ANY).streams["imu"] for folder in (tmp_path, flights.parent / "logs"))
    assert len(cut) > 0.7 * share * len(whole)
    np.testing.assert_array_equal(cut.values, whole.values[: len(cut)])


@pytest.mark.study
def test_drag_from_an_old_outdoor_log(rins, flights, tmp_path):
    log = flights.parent / "logs" / "ardupilot-171.bin"
    assert "--truth autopilot" in rins("calibrate", log, "--out", tmp_path / "c.yaml")[1]
    assert "--ranges" in rins("replay", log, "--out", tmp_path / "o")[1]
    code, text = rins("calibrate", log, "--truth", "autopilot", "--out", tmp_path / "c.yaml")
    assert code == 0 and "autopilot's own estimate" in text
    assert read_parameters(tmp_path / "c.yaml")["drag.coefficients"][:2] == pytest.approx((0.19, 0.19), abs=0.04)


def modern_dataflash():
    formats = {
        "IMU": ("QBffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        "RFND": ("QBfBB", "TimeUS,Instance,Dist,Stat,Orient"),
        "ESC": ("QBf", "TimeUS,Instance,RPM"),
        "BCN": ("QBBffff", "TimeUS,Health,Cnt,D0,D1,D2,D3"),
    }
    rows = []
    for k in range(20):
        t = 10**6 + 10_000 * k
        rows += [("IMU", t, i, 1 + i, 2, 3, 4, 5, -9) for i in (0, 1)] + [("ESC", t, i, 4000 + i) for i in range(4)]
        rows += [("RFND", t, 0, 7.0, 4, 0), ("RFND", t, 1, 1.5, 4, 25), ("BCN", t, 1, 1, 0, 0, 3 + k // 2, 0)]
    return dataflash(formats, rows)


def modern_ulog():
    stamp = "uint64_t timestamp;"
    formats = {
        "sensor_combined": ("Q6f", stamp + "float[3] gyro_rad;float[3] accelerometer_m_s2;"),
        "distance_sensor": (
            "Q3fB",
            stamp + "float min_distance;float max_distance;float current_distance;uint8_t orientation;",
        ),
        "esc_report": ("i", "int32_t esc_rpm;"),
        "esc_status": ("QB8i", stamp + "uint8_t esc_count;esc_report[8] esc;"),
        "sensor_uwb": ("QHf", stamp + "uint16_t mac_dest;float distance;"),
    }
    rows = []
    for k in range(20):
        t = 10**6 + 10_000 * k
        rows += [("sensor_combined", t, 1, 2, 3, 4, 5, -9), ("distance_sensor", t, 0.1, 9, 1.5, 25)]
        rows += [("esc_status", t, 4, *range(4000, 4008)), *[("sensor_uwb", t, 2, 3 + k // 2)] * (k % 2 == 0)]
    return ulog(formats, rows)


@pytest.mark.parametrize("make", [modern_dataflash, modern_ulog])
def test_rangefinder_rotors_and_ranges_of_a_log(tmp_path, make):
    (tmp_path / "log").write_bytes(make())
    streams = load_flight(tmp_path / "log").streams
    assert streams["imu"].values.tolist() == [[1, -2, -3, 4, -5, 9]] * 20 and streams["imu"].stamps_ns[0] == 10**9
    assert set(streams["height"].values.flat) == {1.5} and streams["rotors"].values[3].tolist() == [
        4000,
        4001,
        4002,
        4003,
    ]
    assert streams["ranges"].values.ravel().tolist() == list(range(3, 13)) and set(streams["ranges"].anchor_ids) == {
        "2"
    }


@pytest.mark.parametrize("head", [b"ULog\x01\x12\x35\x01", b"\xa3\x95\x80"])
@pytest.mark.parametrize("size", [0, 3000])
def test_rubbish_with_a_logs_first_bytes_is_refused_by_name(tmp_path, head, size):
    (tmp_path / "junk").write_bytes(head + np.random.default_rng(0).bytes(size))
    with pytest.raises(RinsError, match="junk"):
        load_flight(tmp_path / "junk", ANY)


@pytest.mark.parametrize("second", ["f/ranges.csv", "bag"])
def test_ranges_from_a_second_file_with_an_offset(rins, tmp_path, second):
    flight = flight_of(duration_s=3.0)
    saved(flight, tmp_path / "f")
    write_flight(flight.with_streams(imu=None), tmp_path / "bag", as_bag=True)
    write_flight(flight.with_streams(ranges=None), tmp_path / "imu.mcap", as_bag=True)
    options = "--ranges", tmp_path / second, "--ranges-offset", "-0.25"
    assert rins("convert", tmp_path / "imu.mcap", "--out", tmp_path / "o", *options)[0] == 0
    merged = load_flight(tmp_path / "o")
    np.testing.assert_array_equal(merged.streams["ranges"].stamps_ns, flight.streams["ranges"].stamps_ns - 250_000_000)
    assert merged.simulated and merged.parameters["anchors.1"] == (3.5, -3, 0.5)
    assert "exists already" in rins("convert", tmp_path / "f", "--out", tmp_path / "o")[1]


IMU, RANGES = ("t", "gx", "gy", "gz", "ax", "ay", "az"), ("t", "anchor", "range")


def xyz(*patterns):
    return ",".join(pattern.format(axis) for pattern in patterns for axis in "xyz")


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("timestamp," + xyz("angular_velocity.{}", "linear_acceleration.{}"), "1.5"),
        ("#timestamp [ns]," + xyz("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"), "1500000000"),
        (
            "%time,field.header.stamp," + xyz("field.angular_velocity.{}", "field.linear_acceleration.{}"),
            "7,1500000000",
        ),
        ("time_us," + xyz("Gyr{}", "Acc{}"), "1500000"),
    ],
)
def test_the_spellings_of_an_imu(tmp_path, header, time):
    (tmp_path / "imu.csv").write_text(f"{header}\n{time},1,2,3,4,5,6\n")
    table = read_table(tmp_path / "imu.csv", IMU)
    assert (table.stamps_ns.tolist(), table.values.tolist()) == ([1_500_000_000], [[1, 2, 3, 4, 5, 6]])


def test_ranges_between_ids(tmp_path):
    (tmp_path / "r.csv").write_text("timestamp,from_id,to_id,range,std\n1.5,10,3,4.25,0.1\n")
    table = read_table(tmp_path / "r.csv", RANGES)
    assert (table.tag_ids, table.anchor_ids, table.values.tolist()) == (["10"], ["3"], [[4.25]])


@pytest.mark.parametrize(
    ("header", "words"),
    [("t,id,to_id,range", "id and to_id could each be anchor"), ("t,anchor,range [mm],std", "no column named range")],
)
def test_an_ambiguous_column_or_a_foreign_unit_is_named(tmp_path, header, words):
    (tmp_path / "r.csv").write_text(f"{header}\n1,2,3,4\n")
    with pytest.raises(RinsError, match=words):
        read_table(tmp_path / "r.csv", RANGES)
