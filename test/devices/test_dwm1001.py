"""The parser, the shell session against the emulated module, and the port."""

import errno
import time
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rins_ros import RinsError
from rins_ros.devices import serial_port as port
from rins_ros.devices.dwm1001.emulator import Terminal
from rins_ros.devices.dwm1001.lines import parse_ranges
from rins_ros.devices.dwm1001.link import Link
from rins_ros.devices.dwm1001.module import Module
from rins_ros.devices.dwm1001.reader import MAX_LINE_BYTES, Reader
from rins_ros.devices.dwm1001.session import Session

RANGES = {"022E": 3.42, "1E10": 4.07, "0123": 12.5}
ROUNDS = st.dictionaries(
    st.integers(0, 0xFFFF).map("{:04X}".format), st.integers(1, 9999).map(lambda cm: cm / 100), min_size=1, max_size=4
)
STYLES = st.sampled_from(["lec", "les"])


def module_with(ranges, mode="binary", **options):
    module = Module(dict.fromkeys(ranges, (1.0, -2.0, 0.0)), lambda _: ranges, **options)
    module.start_in(mode)
    return module


def line_of(ranges, style):
    return module_with(ranges, style).stream(0.0)


def rounds_in(*chunks):
    reader = Reader()
    reader.note_silence()
    return [found.ranges_m for chunk in chunks for found in reader.feed(chunk)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("DIST,1,AN0,00B7,1.00,-2.00,0.50,6.10", {"00B7": 6.1}),
        ("DIST,1,AN0,00B7,1.00,-2.00,0.50,6.10,POS,nan,nan,nan,0", {"00B7": 6.1}),
        (
            "00B7[1.00,-2.00,0.50]=6.10 1151[0.00,0.00,0.00]=0.90 le_us=3000 est[1.00,1.00,1.00,50]",
            {"00B7": 6.1, "1151": 0.9},
        ),
        ("POS[1.00,1.00,1.00,50] 00B7[1.00,-2.00,0.50,100]=6.10", {"00B7": 6.1}),
        ("DIST,2,AN0,00B7,1.00,-2.00,0.50,6.10", None),
        ("DIST,2,AN0,00B7,1.00,-2.00,0.50,6.10,AN1,00B7,1.00,-2.00,0.50,6.10", None),
        ("DIST,1,AN0,00B7,1.00,-2.00,0.50,6.1", None),
        ("DIST,1,AN0,00B7,1.00,-2.00,0.50,-6.10", None),
        ("00B7[1.00,-2.00,0.50]=nan", None),
        ("00B7[1.00,-2.00,0.50]=0.00", {}),
        ("00B7[1.00,-2.00,0.50]=0.00 1151[0.00,0.00,0.00]=0.90", {"1151": 0.9}),
        ("POS,1.00,1.00,1.00,50", None),
    ],
)
def test_lines(line, expected):
    assert parse_ranges(line) == expected


@given(ROUNDS, STYLES, st.integers(0, 200), st.sampled_from([b"", b"dwm> ", b"leaps> "]))
def test_a_line_is_read_however_it_is_chunked(ranges, style, cut, prompt):
    data = prompt + line_of(ranges, style)
    assert rounds_in(data[:cut], data[cut:]) == [ranges]


@given(ROUNDS, ROUNDS, STYLES, st.integers(1, 200), st.booleans())
def test_a_cut_or_spliced_line_never_gives_a_wrong_range(first, second, style, cut, spliced):
    data = line_of(first, style).rstrip()[:cut] + (line_of(second, style) if spliced else b"\r\n")
    for found in rounds_in(data):
        assert found.items() <= {*first.items(), *second.items()}


@given(st.lists(st.binary(max_size=900), max_size=6), ROUNDS)
def test_garbage_gives_no_range_and_a_bounded_buffer(chunks, ranges):
    reader = Reader()
    for chunk in chunks:
        assert not reader.feed(chunk * 3) and len(reader._buffer) <= MAX_LINE_BYTES
    assert [found.ranges_m for found in reader.feed(b"\r\n" + line_of(ranges, "lec"))] == [ranges]


def test_half_a_line_at_opening_is_dropped_and_counted():
    reader, line = Reader(), line_of(RANGES, "les")
    assert len(reader.feed(line[line.index(b" ") + 1 :] + line + b"\xff\xfe\r\n")) == 1
    assert reader.counters["dropped"] == 2


def converse(module, seconds, session=None, start_s=0.0, **options):
    """Returns the session, and the times of the rounds that it gave."""
    session, times_s = session or Session(start_s, **options), []
    for tick in range(round(seconds * 50)):
        now_s = start_s + tick / 50
        times_s += [now_s for _ in session.feed(module.receive(session.poll(), now_s) + module.stream(now_s), now_s)]
    return session, times_s


@pytest.mark.parametrize("mode", ["binary", "prompt", "lec", "les", "lep", "quit", "asleep", "half typed"])
@pytest.mark.parametrize("count", [1, 3])
def test_gets_ranges_from_any_state(mode, count):
    module = module_with(
        dict(list(RANGES.items())[:count]), {"quit": "lec", "asleep": "binary"}.get(mode, mode), faults=0.05
    )
    module.receive({"quit": b"quit\r", "half typed": b"le"}.get(mode, b""), -5.0)
    module.asleep = mode == "asleep"
    session, times_s = converse(module, 20.0)
    assert times_s[0] < 9.0 and len(times_s) > 100 and session.state == "streaming"
    assert module.streams_stopped == module.flash_writes == 0


def test_a_slow_stream_is_left_running_and_the_flash_alone():
    module = module_with(RANGES, "lec")
    module.periods, module.resting = [1, 100], True
    module.stream(0.0)
    session, times_s = converse(module, 45.0, start_s=0.5)
    assert times_s == pytest.approx([10, 20, 30, 40], abs=0.1) and session.period_s == 10.0
    assert module.streams_stopped == module.flash_writes == 0


@pytest.mark.parametrize(("periods", "writes"), [([1, 100], 1), ([1, 1], 0)])
def test_writes_the_rate_when_asked_and_needed(periods, writes):
    module = module_with(RANGES)
    module.periods, module.resting = periods, True
    session, times_s = converse(module, 15.0, set_update_rate=True)
    assert module.flash_writes == writes and session.period_s == 0.1 and len(times_s) > 80


def test_outlasts_anchors_that_are_off_and_a_tag_that_restarts():
    ranges = {}
    module = Module(dict.fromkeys(RANGES, (0, 0, 0)), lambda _: ranges)
    module.start_in("lec")
    session, _ = converse(module, 30.0)
    assert session.state == "no ranges"
    ranges.update(RANGES)
    assert converse(module, 5.0, session, 30.0)[1][0] < 30.2
    module.power_on()
    assert len(converse(module, 15.0, session, 35.0)[1]) > 50 and module.streams_stopped == 0


def test_the_link_through_a_pseudo_terminal(tmp_path):
    module, name = module_with(RANGES, "les"), tmp_path / "tag"
    module.periods = [1, 100]
    terminal, link = Terminal(module, name), Link(str(name), record=str(tmp_path / "raw"))

    def until(done):
        end_s = time.monotonic() + 30.0
        while not done():
            assert time.monotonic() < end_s, link.problems()
            terminal.serve()
            link.read()
        return " ".join(link.problems())

    assert "does not exist" in until(link.problems)
    terminal.plug()
    assert "slows down at rest" in until(lambda: link.state == "streaming")
    with pytest.raises(port.PortError, match="busy"):
        port.open_port(str(name))
    terminal.unplug()
    assert "unplugged" in until(lambda: link.state == "no port")
    link.close()
    assert b"022E[1.00,-2.00,0.00]=3.42" in (tmp_path / "raw").read_bytes()


def test_port_problems_are_explained(monkeypatch, tmp_path):
    assert "dialout" in port.explain("x", OSError(errno.EACCES, ""))
    (tmp_path / "file").touch()
    with pytest.raises(port.PortError, match="cannot be used as a serial port"):
        port.open_port(str(tmp_path / "file"))
    with pytest.raises(RinsError, match="record"):
        Link("x", record=str(tmp_path))
    with pytest.raises(RinsError, match="exists already"):
        Terminal(None, tmp_path / "file")
    plugged = [SimpleNamespace(device="other", vid=1)]
    monkeypatch.setattr(port.list_ports, "comports", lambda: plugged)
    with pytest.raises(port.PortError, match="no DWM1001"):
        port.find_port()
    plugged.append(SimpleNamespace(device="tag", vid=0x1366))
    assert port.find_port() == "tag"
    plugged *= 2
    with pytest.raises(port.PortError, match="several"):
        port.find_port()


@pytest.mark.parametrize("seed", range(12))
def test_bytes_that_are_lost_or_garbled_anywhere_never_leave_it_stuck(seed):
    module = module_with(RANGES, "prompt" if seed % 2 else "binary", seed=seed)
    module.noise = 0.1
    session, _ = converse(module, 15.0)
    module.noise = 0.0
    session, times_s = converse(module, 75.0, session, 15.0)
    assert session.state == "streaming" and len(times_s) > 100 and module.flash_writes == 0


def test_newer_firmware_spells_its_rates_otherwise():
    module = module_with(RANGES)
    module.newer_firmware, module.periods = True, [1, 100]
    assert converse(module, 15.0)[0].reader.periods_s == (0.1, 10.0)
