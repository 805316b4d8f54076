"""Tables with a column for each anchor or rotor, ids that look like formulas, limits, and the ranges' clock."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import room, saved

from benchmarks.simulated import altered, flight_of, restamped
from rins_ros import RinsError, Settings
from rins_ros.flights.clock_offset import UnclearOffset, find_offset_s
from rins_ros.flights.folder import read_anchors, read_stream
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions
from rins_ros.flights.tables import anchor_id_in, guarded
from rins_ros.simulation.paths import blend, line


def read(tmp_path, name, text, known=()):
    (tmp_path / "table.csv").write_text(text)
    warnings = []
    return read_stream(tmp_path / "table.csv", name, warnings, known_ids=known), warnings


@pytest.mark.parametrize(
    ("header", "known", "ids"),
    [
        ("t,0A1F,c3d2", (), ["0A1F", "c3d2"]),
        ("A title, of a flight\n\nTime [s],range_A,Range B (m)", (), ["A", "B"]),
        ("timestamp,A0,D1", (), ["A0", "D1"]),
        ("timestamp,A0,D1", ("0", "1"), ["0", "1"]),
        ("timestamp,A0,D1", ("A0", "D1", "0"), ["A0", "D1"]),
        ("t,7.0,8_dist_m", ("7",), ["7", "8"]),
        ("t,dis_arr[0],uwb_distance_to_anchor_1", (), ["0", "1"]),
        ("t,'=A,x", ("=A", "x"), ["=A", "x"]),
    ],
)
def test_a_column_for_each_anchor(tmp_path, header, known, ids):
    ranges, warnings = read(tmp_path, "ranges", f"{header}\n1,2.5,3.5\n2,,3.6\n3,0,-1\n4,NaN,N/A\n5,2.7,\n", known)
    assert ranges.anchor_ids.tolist() == [*ids, ids[1], ids[0]] and not warnings
    assert ranges.values[:, 0].tolist() == [2.5, 3.5, 3.6, 2.7] and (ranges.stamps_ns // 10**9).tolist() == [1, 1, 2, 5]


def test_other_columns_are_named_and_a_tag_is_kept(tmp_path):
    ranges, warnings = read(tmp_path, "ranges", "time_ms;seq;tag;A;rssi_A;B\n1500;1;T;2,5;-80;3,5\n")
    assert (ranges.anchor_ids.tolist(), ranges.tags, ranges.stamps_ns[0]) == (["A", "B"], ["T"], 1_500_000_000)
    assert "seq, rssi_A were not taken" in warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,range_A [mm]\n1,2\n", "line 1: range_A \\[mm\\] is in mm"),
        ("t,A_cm,B_cm\n1,2,3\n", "A_cm is in cm"),
        ("t,range_A,dist_A\n1,2,3\n", "two columns are of anchor A"),
        ("t,A,B\n1,2,3\n2,far,3\n", "line 3: the range to A is 'far'"),
        ("t,A,B\nn/a,2,3\n2,2,3\n", "line 2: t is 'n/a'"),
        ("t,A,B\ns,m,m\n2,2,3\n", "line 2: the range to A is 'm'"),
        ("t,range\n1,2\n", "no column named anchor"),
        ("t,x,y,z\n1,2,3,4\n", "no column named anchor, range"),
    ],
)
def test_a_doubtful_wide_table_is_refused(tmp_path, text, words):
    with pytest.raises(RinsError, match=words):
        read(tmp_path, "ranges", text)


def test_a_wide_table_serves_in_a_folder_and_as_a_second_file(tmp_path):
    folder, ranges = saved(room(), tmp_path / "f"), room().streams["ranges"]
    rows = np.column_stack([ranges.stamps_ns[::3] * 1e-9, ranges.values.reshape(-1, 3)])
    np.savetxt(folder / "ranges.csv", rows, delimiter=",", header="t,d0,d1,d2")
    for how in (ReadOptions(), ReadOptions(ranges=folder / "ranges.csv")):
        found = load_flight(folder, how).streams["ranges"]
        assert (found.values == ranges.values).all() and (found.anchor_ids == ranges.anchor_ids).all()


@pytest.mark.parametrize(
    ("header", "speeds"),
    [
        ("rpm1,rpm2,rpm3,rpm4", [1, 2, 3, 4]),
        ("r0,r2,r3,r4", [1, 2, 3, 4]),
        ("r10,r9,r1,r2", [3, 4, 2, 1]),
        ("Motor 1 (rpm),motor2,ESC_3_rpm,m4", [1, 2, 3, 4]),
        ("r0,r1,rpm1,rpm2", [1, 2]),
        ("rpm0,rpm1,motor2,volts", [1, 2]),
    ],
)
def test_every_rotor_is_read_however_they_are_numbered(tmp_path, header, speeds):
    assert read(tmp_path, "rotors", f"t,{header}\n1,1,2,3,4\n")[0].values.tolist() == [speeds]
    with pytest.raises(RinsError, match="line 2: column 3 is 'off'"):
        read(tmp_path, "rotors", f"t,{header}\n1,1,off,3,4\n")


def test_two_columns_for_one_rotor_are_refused(tmp_path):
    with pytest.raises(RinsError, match="line 1: rpm1 and velocity1 could each be r1"):
        read(tmp_path, "rotors", "t,rpm1,velocity1\n1,2,3\n")


@given(st.text("'=+-@a1", min_size=1, max_size=5))
def test_any_id_is_no_formula_and_reads_back(name):
    assert guarded(name)[0] not in "=+-@" and anchor_id_in(guarded(name), {}) == name


def test_convert_keeps_ids_as_text(rins, tmp_path):
    flight = flight_of(duration_s=2.0, anchors={"=1+1": (3, 0, 0), "@A": (0, 3, 0), '-2,"x"': (0, 0, 3)})
    flight = altered(flight, "ranges", tag_ids=np.full(len(flight.streams["ranges"]), "+T", dtype=object))
    assert rins("convert", saved(flight, tmp_path / "f"), "--out", tmp_path / "g")[0] == 0
    for name in ("ranges.csv", "anchors.csv"):
        rows = list(csv.DictReader((tmp_path / "g" / name).read_text().splitlines()))
        assert {row[key][0] for row in rows for key in row.keys() & {"anchor", "tag"}} == {"'"}
    back = load_flight(tmp_path / "g")
    assert (back.streams["ranges"].anchor_ids == flight.streams["ranges"].anchor_ids).all()
    assert Settings(back.parameters).anchors == Settings(flight.parameters).anchors
    assert back.streams["ranges"].tags == ["+T"]
    with pytest.raises(RinsError, match="line break"):
        saved(flight_of(duration_s=1.0, anchors={"a\n=b": (1, 1, 1)}), tmp_path / "h")


def test_limits_are_named_at_the_first_row_beyond_them(rins, tmp_path):
    (tmp_path / "a.csv").write_text("anchor,x,y,z\n" + "".join(f"{i},{i},0,0\n" for i in range(1001)) + "not,read\n")
    with pytest.raises(RinsError, match="line 1002: more than the limit of 1,000 rows"):
        read_anchors(tmp_path / "a.csv")
    with pytest.raises(RinsError, match="1,001 anchors; the limit is 1,000"):
        Settings({f"anchors.{i}": (i, 0, 0) for i in range(1001)})
    assert "limit of 500 rows" in rins("plan", tmp_path / "a.csv")[1]
    code, text = rins("montecarlo", "room", "--runs", 10**9, "--out", tmp_path / "o")
    assert code == 2 and "the limit is 20,000" in text and not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("shift_s", "options", "has_anchors"), [(1.7e9, (), True), (-3.3, ("--ranges-offset", "auto"), False)]
)
def test_the_ranges_clock_is_found_from_the_motion(rins, tmp_path, shift_s, options, has_anchors):
    flight = flight_of("real-radio", 50.0, hardware={"range_delay_s": 0.0})
    second = saved(restamped(flight, "ranges", lambda t: t + shift_s), tmp_path / "second") / "ranges.csv"
    first = saved((flight if has_anchors else replace(flight, parameters={})).with_streams(ranges=None), tmp_path / "f")
    error_s = 0.05 if has_anchors else 0.2
    code, text = rins("convert", first, "--ranges", second, "--out", tmp_path / "g", *options)
    assert code == 0 and float(re.search(r"--ranges-offset=(\S+)", text)[1]) == pytest.approx(-shift_s, abs=error_s)
    found_ns = load_flight(tmp_path / "g").streams["ranges"].stamps_ns
    np.testing.assert_allclose(found_ns, flight.streams["ranges"].stamps_ns, atol=1e9 * error_s)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"path": blend(line((0, 0, 0.1)), line((0, 0, 0.2)), 3.0, 9.0)}, "no motion"),
        ({"duration_s": 8.0}, "too short"),
    ],
)
def test_an_offset_that_the_motion_does_not_show_is_not_guessed(changes, words):
    streams = flight_of(**changes).streams
    with pytest.raises(UnclearOffset, match=words):
        find_offset_s(streams["imu"], streams["ranges"])


@pytest.mark.parametrize("name", ["iului-CircleSpin", "miluv-circular3D", "carried-util", "utias-sine_xyz"])
def test_on_real_radios_the_offset_is_within_what_the_filter_learns(flights, name):
    streams = load_flight(flights / name).streams
    assert abs(find_offset_s(streams["imu"], streams["ranges"])) < 0.2
    with pytest.raises(UnclearOffset):
        find_offset_s(streams["imu"], flight_of(duration_s=60.0).streams["ranges"])
