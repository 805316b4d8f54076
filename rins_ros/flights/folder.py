"""A flight as a folder of CSV files."""

from __future__ import annotations

import csv
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rins_ros.errors import FileError, SettingsError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.flight import Flight, Stream
from rins_ros.flights.streams import STREAMS
from rins_ros.flights.tables import ForeignTable, format_time, guarded, read_table
from rins_ros.flights.wide_ranges import read_wide_ranges
from rins_ros.settings.files import format_parameters, read_parameters
from rins_ros.settings.values import MOST_ANCHORS, checked
from rins_ros.textfiles import MAX_YAML_BYTES, open_text

SIMULATED_MARK = "Simulated by rins simulate"
AUTOPILOT_MARK = "The truth is the autopilot's own estimate, which has errors too."
FILES = (*(f"{name}.csv" for name in (*STREAMS, "anchors")), "params.yaml")
_REWIND_NS, _SHORTEST_LAP = 1_000_000_000, 20


def find_file(folder: Path, name: str) -> Path | None:
    """In any letter case."""
    matches = [path for path in folder.iterdir() if path.name.lower() == name]
    if len(matches) > 1:
        raise FileError(f"{folder}: both {matches[0].name} and {matches[1].name} are there; keep one")
    return matches[0] if matches else None


def _header(name: str) -> tuple[str, ...]:
    return ("t", *(("anchor",) if name == "ranges" else ()), *STREAMS[name].columns)


def read_anchors(path: Path) -> dict[str, Any]:
    table, anchors = read_table(path, ("anchor", "x", "y", "z"), most_rows=MOST_ANCHORS), {}
    for anchor_id, position in zip(table.anchor_ids, table.values.tolist(), strict=True):
        name = f"anchors.{anchor_id}"
        try:
            if name in anchors:
                raise SettingsError(f"anchor {anchor_id} is listed twice")
            if anchor_id.lower() in ("total", "sum"):
                raise SettingsError(f"the row {anchor_id} looks like a spreadsheet's, not an anchor's; remove it")
            anchors[name] = checked(name, position)
        except SettingsError as error:
            raise FileError(f"{path}: {error}") from None
    return anchors


def read_setup(anchors_path: Path | None, parameters_path: Path | None) -> tuple[dict[str, Any], bool]:
    """The parameters that come with a flight, and whether they say that it is simulated."""
    values = read_anchors(anchors_path) if anchors_path else {}
    values |= read_parameters(parameters_path) if parameters_path else {}
    return values, _is_marked(parameters_path, SIMULATED_MARK)


def _is_marked(parameters_path: Path | None, mark: str) -> bool:
    if not parameters_path:
        return False
    with open_text(parameters_path, MAX_YAML_BYTES) as file:
        return mark in file.read()


def _laps(stamps_ns: Array) -> Array:
    """For each row, how often time has jumped back and stayed back, as in a recording of a loop."""
    laps = np.zeros(len(stamps_ns), dtype=np.int64)
    jumps = np.flatnonzero(np.diff(stamps_ns) < -_REWIND_NS) + 1
    if len(jumps) * _SHORTEST_LAP < len(stamps_ns):  # else the rows are merely out of order
        for row in jumps[(jumps >= 5) & (jumps < len(stamps_ns) - 5)]:
            before, after = np.sort(stamps_ns[row - 5 : row])[2], np.sort(stamps_ns[row : row + 5])[2]
            laps[row:] += after < before - _REWIND_NS
    return laps


def in_time_order(
    stamps_ns: Array, values: Array, anchor_ids: Array | None = None, lap_ns: int = 0, tag_ids: Array | None = None
) -> Stream:
    arrivals_ns = stamps_ns + _laps(stamps_ns) * lap_ns if lap_ns else stamps_ns
    stream = Stream(stamps_ns, values, arrivals_ns, anchor_ids, tag_ids)
    return stream if (np.diff(arrivals_ns) >= 0).all() else stream[np.argsort(arrivals_ns, kind="stable")]


def read_stream(path: Path, name: str, warnings: list[str], lap_ns: int = 0, known_ids: Collection[str] = ()) -> Stream:
    """For the IMU, `lap_ns` is found from the table itself."""
    try:
        table = read_table(path, _header(name), extras=STREAMS[name].optional)
    except ForeignTable:
        if name != "ranges" or (wide := read_wide_ranges(path, known_ids)) is None:
            raise
        table = wide
    warnings += table.warnings
    anchor_ids = np.array(table.anchor_ids, dtype=object) if name == "ranges" else None
    tag_ids = np.array(table.tag_ids, dtype=object) if table.tag_ids else None
    lap_ns = _lap_ns(table.stamps_ns) if name == "imu" else lap_ns
    return in_time_order(table.stamps_ns, table.values, anchor_ids, lap_ns, tag_ids)


def _lap_ns(imu_ns: Array) -> int:
    return int(np.ptp(imu_ns)) + _REWIND_NS if _laps(imu_ns).any() else 0


def read_folder(
    folder: Path,
    without: Collection[str] = (),
    needed: Collection[str] = ("imu", "ranges"),
    anchor_ids: Collection[str] = (),
) -> Flight:
    settings_path = find_file(folder, "params.yaml")
    parameters, simulated = read_setup(find_file(folder, "anchors.csv"), settings_path)
    known_ids = {*anchor_ids, *(name.removeprefix("anchors.") for name in parameters if name.startswith("anchors."))}
    streams: dict[str, Stream] = {}
    warnings: list[str] = []
    for name in (name for name in reversed(STREAMS) if name not in without):  # the IMU first
        path, lap_ns = find_file(folder, f"{name}.csv"), _lap_ns(streams["imu"].stamps_ns) if "imu" in streams else 0
        try:
            stream = read_stream(path, name, warnings, lap_ns, known_ids) if path else None
        except ForeignTable as error:
            if not STREAMS[name].is_lenient:
                raise
            warnings.append(f"{error}; the file was left out")
            continue
        if stream:
            streams[name] = stream
        elif name in needed:
            problem = "there are no rows below the header" if path else "no such file; a flight folder needs it"
            raise FileError(f"{path or folder / (name + '.csv')}: {problem}")
    is_autopilots = "truth" in streams and _is_marked(settings_path, AUTOPILOT_MARK)
    return Flight(folder.resolve().name, streams, parameters, simulated, tuple(warnings), {}, is_autopilots)


def write_parameters(flight: Flight, path: Path) -> None:
    heading = [f"{SIMULATED_MARK}: {flight.name}."] * flight.simulated + [AUTOPILOT_MARK] * flight.truth_is_autopilots
    path.write_text(format_parameters(flight.parameters, heading), encoding="utf-8")


def _cell(name: str) -> str:
    if "\n" in name or "\r" in name:
        raise FileError(f"the id {name!r} has a line break, which a table cannot hold; leave it out with --anchors")
    return guarded(name)


def write_folder(flight: Flight, folder: Path) -> None:
    """Write into a folder that exists."""
    for name, stream in flight.streams.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            header = list(_header(name))
            if header[-1].endswith("*"):
                header[-1:] = [header[-1].replace("*", str(i)) for i in range(stream.values.shape[1])]
            header += STREAMS[name].optional[: stream.values.shape[1] - len(STREAMS[name].columns)]
            writer.writerow(header + ["tag"] * (stream.tag_ids is not None))
            for row, stamp_ns in enumerate(stream.stamps_ns.tolist()):
                anchor = [] if stream.anchor_ids is None else [_cell(stream.anchor_ids[row])]
                writer.writerow(
                    [
                        format_time(stamp_ns),
                        *anchor,
                        *stream.values[row].tolist(),
                        *([] if stream.tag_ids is None else [_cell(stream.tag_ids[row])]),
                    ]
                )
    anchors = {name: at for name, at in flight.parameters.items() if name.startswith("anchors.")}
    with (folder / "anchors.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [[_cell(name.removeprefix("anchors.")), *at] for name, at in anchors.items()]
        csv.writer(file, lineterminator="\n").writerows([["anchor", "x", "y", "z"], *rows])
    others = {name: value for name, value in flight.parameters.items() if name not in anchors}
    write_parameters(replace(flight, parameters=others), folder / "params.yaml")
