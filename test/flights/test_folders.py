"""Flight folders, as people save them."""

import re
from decimal import Decimal

import numpy as np
import pytest

from benchmarks.simulated import flight_of
from rins_ros import RinsError
from rins_ros.flights.folder import write_folder
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions


@pytest.fixture
def folder(tmp_path):
    write_folder(flight_of(duration_s=2.0, magnetometer=True), tmp_path)
    return tmp_path


def rewrite(path, change):
    changed = change(path.read_text())
    path.write_bytes(changed if isinstance(changed, bytes) else changed.encode())


def by_row(change):
    return lambda text: "\n".join(",".join(change(line.split(","))) for line in text.splitlines()) + "\n"


def assert_same(a, b, shift_ns=0):
    assert a.parameters == b.parameters and a.streams.keys() == b.streams.keys()
    for name, stream in a.streams.items():
        np.testing.assert_array_equal(stream.stamps_ns + shift_ns, b.streams[name].stamps_ns)
        np.testing.assert_array_equal(stream.values, b.streams[name].values)
        np.testing.assert_array_equal(stream.anchor_ids, b.streams[name].anchor_ids)


FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "upper case": str.upper,
    "reversed columns": by_row(lambda cells: cells[::-1]),
    "extra column": by_row(lambda cells: ['"a, note"', *cells]),
    "quoted": by_row(lambda cells: [f' "{cell}"' for cell in cells]),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "title": lambda text: ("Flug über Köln, Tag 2\n\n" + text).encode("cp1252"),
    "whole numbers": lambda text: re.sub(r"\.0+(?=[,\n])", "", text),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_flight_in_any_form(folder, form):
    clean = load_flight(folder)
    for path in folder.glob("*.csv"):
        rewrite(path, FORMS[form])
    assert_same(clean, load_flight(folder))


@pytest.mark.parametrize("scale", [1, 10**9])
def test_epoch_times_are_exact(folder, scale):
    clean = load_flight(folder)
    for path in set(folder.glob("*.csv")) - {folder / "anchors.csv"}:
        rewrite(
            path,
            by_row(
                lambda cells: [
                    cells[0] if cells[0] == "t" else f"{(Decimal(cells[0]) + 1_790_000_000) * scale:f}",
                    *cells[1:],
                ]
            ),
        )
    assert_same(clean, load_flight(folder), 1_790_000_000 * 10**9)


def test_what_is_written_reads_back(folder):
    flight = load_flight(folder)
    assert flight.simulated
    np.testing.assert_array_equal(flight.streams["imu"].values, flight_of(duration_s=2.0).streams["imu"].values)


def test_rows_sorted_by_anchor_are_put_in_time_order(folder):
    clean = load_flight(folder)
    rewrite(
        folder / "ranges.csv",
        lambda text: "t,anchor,range\n" + "".join(sorted(text.splitlines(True)[1:], key=lambda row: row.split(",")[1])),
    )
    assert_same(clean, load_flight(folder))


def test_a_recorded_loop_keeps_its_laps(folder):
    for name in ("imu", "ranges"):
        rewrite(folder / f"{name}.csv", lambda text: text + text.partition("\n")[2])
    assert (np.diff(load_flight(folder).streams["imu"].stamps_ns) < 0).sum() == 1


def test_a_cut_last_line_and_a_lost_time_are_reported(folder):
    rewrite(folder / "imu.csv", lambda text: text + "nan,0,0,0,0,0,9.8\n3.01,0.1,0.")
    flight = load_flight(folder)
    assert len(flight.streams["imu"]) == 201 and len(flight.warnings) == 2


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("ranges", "t,anchor\n1,0\n", "ranges.csv, line 1: no column named range"),
        ("ranges", "t,anchor,range,Range\n", "two columns"),
        ("ranges", "t,anchor,range\n", "no rows"),
        ("ranges", "t,anchor,range\n1,0,2\n1,0,far\n", "line 3: range is 'far'"),
        ("ranges", "t,anchor,range\n1,0,\n", "line 2: range is ''"),
        ("ranges", "t,anchor,range\n1,0,1_0\n", "line 2: '1_0' is not"),
        ("ranges", "t,anchor,range\n1,,2\n", "id is empty"),
        ("ranges", "t,anchor,range\n1,0,2,5\n", "line 2: 4 cells .* semicolons"),
        ("ranges", "t;anchor;range\n1,5;0;1.234\n", "line 2: both points and commas"),
        ("ranges", "t,anchor,range\n12:00,0,2\n", "line 2: t is '12:00'"),
        ("ranges", "t,anchor,range\n1790000000000,0,2\n", "neither seconds nor"),
        ("ranges", "t,anchor,range\n1,0,2\n1790000000000000000,0,2\n", "line 3: t changes"),
        ("ranges", "t,anchor,range\n900,0,2\n", "one clock"),
        pytest.param("ranges", "x" * 70_000, "longer than the limit", id="long"),
        ("imu", "t,gx,gy,gz,ax,ay,az\n0,0,0,0,0,0,9\n10,0,0,0,0,0,9\n", "10 s apart"),
        ("anchors", "anchor,x,y,z\n0,1,1,1\n0,2,2,2\n", "listed twice"),
        ("ranges", "t,anchor,range\n# a note\n#N/A,0,2\n", "line 3: t is '#N/A'"),
        ("anchors", "anchor,x,y,z\n0,1,1,1\nTotal,1,1,1\n", "the row Total"),
        ("anchors", "anchor,x,y,z\n0,1,nan,1\n", "anchors.0 must lie"),
    ],
)
def test_what_is_ambiguous_is_refused(folder, name, text, words):
    (folder / f"{name}.csv").write_text(text)
    with pytest.raises(RinsError, match=words):
        load_flight(folder)


def test_truth_from_a_tum_file(folder):
    tum = folder / "mocap.txt"
    tum.write_text("# " + (folder / "truth.csv").read_text().replace(",", " "))
    clean = load_flight(folder)
    (folder / "truth.csv").unlink()
    assert_same(clean, load_flight(folder, ReadOptions(truth=tum)))


@pytest.mark.parametrize(("name", "column"), [("ranges.csv", 1), ("anchors.csv", 0)])
def test_ids_that_were_saved_as_floats(folder, name, column):
    def as_float(cells):
        return [f"{cell}.0" if i == column and cell.isdigit() else cell for i, cell in enumerate(cells)]

    before = load_flight(folder)
    rewrite(folder / name, by_row(as_float))
    assert_same(before, load_flight(folder))
