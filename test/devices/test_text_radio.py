"""Boards that print their ranges: the presets, users' patterns, and the bytes between."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rins_ros import RinsError
from rins_ros.devices.text_radio.link import MAX_LINE_BYTES, Listener
from rins_ros.devices.text_radio.patterns import PRESETS, own_pattern

# By each firmware's print statements, with invented values.
LINES = {
    "dw1000": ("from: 1782\t Range: 3.42 m\t RX power: -71.20 dBm\r\n", {"1782": 3.42}),
    "dw1000_csv": ("8A,3.42\r\n", {"8A": 3.42}),
    "dw3000": ("DIST: 3.42 m\r\n", {"lone": 3.42}),
    "dw3000_multi": (
        "T0,mask:5,seq:17,beacon:3,range:(342,0,110,0,0,0,0,0),ancid:(0,-1,2,-1,-1,-1,-1,-1)\r\n",
        {"0": 3.42, "2": 1.1},
    ),
    "dw3000_dstwr": ("98ms\t14\t3.420 m\t18\t1.100 m\t\r\n", {"14": 3.42, "18": 1.1}),
    "mauwb": (
        "AT+RANGE=tid:3,mask:05,seq:7,range:(342,0,110,0,0,0,0,0),ancid:(8,-1,2,-1,-1,-1,-1,-1)\r\n",
        {"8": 3.42, "2": 1.1},
    ),
    "qorvo": (
        "SESSION_INFO_NTF: {session_handle=1, sequence_number=4, block_index=4, n_measurements=3"
        '\r\n\r [mac_address=0x000a, status="SUCCESS", distance[cm]=342, RSSI[dBm]=-60.5];'
        '\r\n\r [mac_address=0x0002, status="RX_TIMEOUT"];'
        '\r\n\r [mac_address=0x0003, status="SUCCESS", distance[cm]=110]}\r\n',
        {"000a": 3.42, "0003": 1.1},
    ),
    "qorvo_json": (
        '{"Block":4, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":342,"CFO_100ppm":-9},'
        '{"Addr":"0x0002","Status":"Err"},{"Addr":"0x0003","Status":"Ok","D_cm":110}]}\r\n',
        {"0001": 3.42, "0003": 1.1},
    ),
}


def listener_for(pattern):
    listener = Listener(pattern, "lone", 115200, counters := Counter(), 0.0)
    listener.feed(b"", 1.0)
    return listener, counters


def heard(pattern, *parts):
    listener = listener_for(pattern)[0]
    return {name: m for part in parts for found in listener.feed(part, 1.0) for name, m in found.ranges_m.items()}


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_reads_its_firmware_alone_and_no_cut_line_gives_a_wrong_range(name):
    data, ranges = LINES[name][0].encode(), LINES[name][1]
    assert heard(PRESETS[name], *(bytes([byte]) for byte in data)) == ranges
    assert not any(heard(PRESETS[name], line.encode()) for other, (line, _) in LINES.items() if other != name)
    for cut in range(len(data)):
        assert heard(PRESETS[name], data[:cut] + b"\r\n").items() <= ranges.items(), cut
        opened_late = Listener(PRESETS[name], "lone", 115200, Counter(), 0.0).feed(data[cut:], 0.01)
        assert all(found.ranges_m.items() <= ranges.items() for found in opened_late)


def test_older_mauwb_firmware_names_no_anchors():
    line = b"AT+RANGE=tid:1,mask:02,seq:9,range:(0,342,0,0,0,0,0,0),rssi:(0.00,-70.10,0.00,0.00,0.00,0.00,0.00,0.00)\n"
    assert heard(PRESETS["mauwb"], line) == {"1": 3.42}


@pytest.mark.parametrize(
    ("pattern", "line", "ranges"),
    [
        ("A{id} = {range} mm", "A1 =  3420 mm\tA2 = 1100 mm", {"1": 3.42, "2": 1.1}),
        ("{id},{range}", "7,3420", {"7": 3.42}),
        ("{id},{range}", "7,34.20.1", {}),
        ("{id}:{range}", "7:3420 7:1100", {}),
        ("[{*}] d={range}", "[info 12] d= 3420", {"lone": 3.42}),
        ("mc {tag} {ranges}", "mc 4 3420 0 nan 1100", {"0": 3.42, "3": 1.1}),
        ("({ranges}) ({ids})", "(3420, 1100) (B, C)", {"B": 3.42, "C": 1.1}),
        ("({ranges}) ({ids})", "(3420, 1100) (B)", {}),
        (r"^(?P<range>\d{4})@(?P<id>\w+)$", "3420@B", {"B": 3.42}),
        (r"d=(?P<range>\S+)", "d=ovf", {}),
    ],
)
def test_a_users_pattern(pattern, line, ranges):
    assert heard(own_pattern(pattern, "mm"), line.encode() + b"\n") == ranges


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("{id} {dist}", "dist. is none of"),
        ("{id}", "needs .range"),
        ("(?P<range>", "cannot be read"),
        ("{id}{id}", "read"),
    ],
)
def test_a_bad_pattern_is_refused(pattern, words):
    with pytest.raises(RinsError, match=f"radio.pattern.*{words}"):
        own_pattern(pattern, "m")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "gives no ranges"),
        (b"\xf8\x80\xfe\n" * 5, "radio.baud"),
        (b"\xf8" * 2 * MAX_LINE_BYTES, "radio.baud"),
        (b"DIST: 3.42 m\n", "radio:=dw3000 would"),
        (b"hello\n", "such as 'hello'"),
    ],
    ids=["silence", "noise", "endless", "other preset", "other text"],
)
def test_without_ranges_it_says_why_until_they_come(data, words):
    listener, counters = listener_for(PRESETS["dw1000"])
    listener.feed(data, 5.0)
    assert words in listener.complaint() and bool(counters["dropped"]) == bool(data)
    assert listener.feed(b"\n" + LINES["dw1000"][0].encode(), 6.0) and not listener.complaint()


@given(st.sampled_from(list(PRESETS)), st.binary(max_size=200))
def test_any_bytes_cost_at_most_their_line(name, noise):
    assert heard(PRESETS[name], noise, b"\n", LINES[name][0].encode()).items() >= LINES[name][1].items()
