"""Opens whatever the user calls a flight, and checks that its streams belong together."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from rins_ros.errors import FileError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights import folder
from rins_ros.flights.bags import SUFFIXES
from rins_ros.flights.clock_offset import UnclearOffset, find_offset_s
from rins_ros.flights.flight import Flight, Stream
from rins_ros.flights.logs.common import kind_of
from rins_ros.flights.options import ReadOptions
from rins_ros.flights.streams import POSE_COLUMNS, STREAMS
from rins_ros.flights.tables import Header, read_table
from rins_ros.settings import Settings

_OWN_TRUTH = Path("autopilot")


def parameters_beside(bag_file: Path) -> Path:
    return bag_file.with_suffix(".params.yaml")


def setup_files(path: Path) -> tuple[Path | None, Path | None]:
    """The anchors.csv and the parameter file that come with a flight."""
    if path.is_file() and parameters_beside(path).exists():
        return None, parameters_beside(path)
    home = path if path.is_dir() else path.parent
    return folder.find_file(home, "anchors.csv"), folder.find_file(home, "params.yaml")


def input_files(path: Path, how: ReadOptions) -> list[Path]:
    """Every file that reading this flight may open."""
    names = (*folder.FILES, *SUFFIXES, "metadata.yaml")
    own = [file for file in path.iterdir() if file.name.lower().endswith(names)] if path.is_dir() else [path]
    return [file for file in (*own, *setup_files(path), how.mapping, how.truth, how.ranges) if file]


def load_flight(path: Path, how: ReadOptions = ReadOptions()) -> Flight:  # noqa: B008 - frozen
    takes_own = how.truth == _OWN_TRUTH and not _OWN_TRUTH.is_file()
    flight = _read(path, how, ("imu", *["ranges"] * (how.needs_ranges and not how.ranges)), takes_own)
    if takes_own and not flight.truth_is_autopilots:
        raise FileError(f"--truth autopilot: {path} is not an autopilot's log with a position estimate in it")
    if how.truth and not takes_own:
        flight = replace(flight.with_streams(truth=_read_truth(how.truth)), truth_is_autopilots=False)
    if how.ranges:
        second = _read_ranges(
            how.ranges, replace(how, anchor_ids={*how.anchor_ids, *Settings(flight.parameters).anchors})
        )
        flight = replace(
            flight.with_streams(ranges=second.streams["ranges"]), warnings=flight.warnings + second.warnings
        )
    if (how.ranges or how.ranges_offset_s != 0.0) and "ranges" in flight.streams:
        flight = _on_one_clock(flight, how)
    if flight.truth_is_autopilots:
        flight = replace(flight, warnings=(*flight.warnings, folder.AUTOPILOT_MARK))
    return _checked(flight, path)


def _overlap(stream: Stream, imu_ns: Array) -> bool:
    return bool(((stream.stamps_ns >= imu_ns.min()) & (stream.stamps_ns <= imu_ns.max())).any())


def _on_one_clock(flight: Flight, how: ReadOptions) -> Flight:
    """A second file that does not overlap the first is on another clock, so its offset is looked for unasked."""
    imu, ranges, offset_s = flight.streams["imu"], flight.streams["ranges"], how.ranges_offset_s
    if offset_s is None or not (offset_s or _overlap(ranges, imu.stamps_ns)):
        try:
            offset_s = find_offset_s(imu, ranges)
        except UnclearOffset as reason:
            problem = f"{how.ranges or flight.name}: the ranges and the IMU must be on one clock, and {reason}"
            raise FileError(f"{problem}; give --ranges-offset in seconds") from None
        flight = replace(flight, found_offset_s=offset_s)
    return flight.with_ranges_later(offset_s)


def _read(path: Path, how: ReadOptions, needed: Collection[str], takes_own: bool = False) -> Flight:
    """The libraries for bags and logs are imported only for a bag or a log."""
    if not path.exists():
        raise FileError(f"{path}: no such file or folder")
    unwanted = [role for role, wish in how.topics.items() if wish == "none" and role not in needed]
    try:
        if path.is_dir() and folder.find_file(path, "imu.csv"):
            unwanted += ["ranges"] * bool(how.ranges and "imu" in needed)
            return folder.read_folder(path, unwanted, needed, how.anchor_ids)
        if kind := kind_of(path):
            return _read_log(path, kind, unwanted + ["truth"] * (not takes_own), needed)
        return _read_bag(path, how, needed)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None


def _read_log(path: Path, kind: str, unwanted: Collection[str], needed: Collection[str]) -> Flight:
    warnings: list[str] = []
    try:
        found = import_module(f"rins_ros.flights.logs.{kind}").read(path, warnings)
    except KeyError as error:
        raise FileError(f"{path}: the log has no field {error}, so its firmware is too old or too new") from None
    streams = {name: found[name] for name in STREAMS if found.get(name) and name not in unwanted}
    for name in (name for name in needed if name not in streams):
        raise FileError(
            f"{path}: the log holds no {name}" + "; take them from a second file with --ranges" * (name != "imu")
        )
    parameters = folder.read_setup(*setup_files(path))[0]
    return Flight(path.name, streams, parameters, False, tuple(warnings), truth_is_autopilots="truth" in streams)


def _read_bag(path: Path, how: ReadOptions, needed: Collection[str]) -> Flight:
    from rins_ros.flights.bags import roles
    from rins_ros.flights.bags.containers import bag_files
    from rins_ros.flights.bags.range_mapping import load_mappings
    from rins_ros.flights.bags.scan import BagScan

    if not (files := bag_files(path)):
        raise FileError(
            f"{path} is neither a folder with imu.csv nor a bag ({', '.join(SUFFIXES)}) nor an autopilot's log"
        )
    parameters, simulated = folder.read_setup(*setup_files(path))
    scan = BagScan(load_mappings(how.mapping), how.msg_paths, how.topics)
    scan.read(files, how.progress)
    settings = Settings(parameters)
    anchor_ids, tag_ids = {*settings.anchors, *how.anchor_ids}, {*settings.tags, *how.tag_ids}
    elsewhere = [role for role, file in (("truth", how.truth), ("ranges", how.ranges)) if file]
    unwanted = elsewhere if "imu" in needed else [role for role in STREAMS if role not in needed]
    try:
        chosen = roles.choose(scan, {**how.topics, **dict.fromkeys(unwanted, "none")}, anchor_ids, tag_ids, needed)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    streams = roles.streams_of(chosen, scan.warnings)
    names = {role: sorted({candidate.topic.name for candidate in found}) for role, found in chosen.items()}
    return Flight(path.resolve().name, streams, parameters, simulated, tuple(scan.warnings), names)


def _read_ranges(path: Path, how: ReadOptions) -> Flight:
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return _read(path, how, ("ranges",))
    warnings: list[str] = []
    if not (ranges := folder.read_stream(path, "ranges", warnings, known_ids=how.anchor_ids)):
        raise FileError(f"{path}: there are no rows below the header")
    return Flight(path.name, {"ranges": ranges}, warnings=tuple(warnings))


def _read_truth(path: Path) -> Stream:
    columns = ["t", *POSE_COLUMNS]
    table = read_table(path, columns, None if path.suffix.lower() == ".csv" else Header(0, " ", columns, 0))
    if not len(table.stamps_ns):
        raise FileError(f"{path}: there are no poses in it")
    return folder.in_time_order(table.stamps_ns, table.values)


def _checked(flight: Flight, path: Path) -> Flight:
    def source(name: str) -> str:
        return (
            f"{path}, topic {flight.topics[name][0]}"
            if name in flight.topics
            else f"{path}: {name}" + ".csv" * path.is_dir()
        )

    imu_ns, warnings = flight.streams["imu"].stamps_ns, list(flight.warnings)
    if len(imu_ns) < 2:
        raise FileError(f"{source('imu')} has only one sample")
    gaps_s = np.abs(np.diff(imu_ns)) * 1e-9
    period_s = float(np.percentile(gaps_s, 75))
    if period_s < 1e-5 < gaps_s.mean() and (gaps_s > 1e-3).any():  # in bursts, which the estimator names if it can run
        period_s = float(np.median(gaps_s[gaps_s > 1e-3]))
        if period_s >= 0.15:
            raise FileError(
                f"{source('imu')}: clock.batched: the stamps come in bursts, {period_s:.3g} s apart; "
                "have the driver stamp each sample as it is taken, and save t with all its digits"
            )
    if not 1e-5 < period_s < 0.15:
        raise FileError(
            f"{source('imu')} has samples {period_s:.6g} s apart; "
            "t must be in seconds or epoch nanoseconds, with all its digits"
        )
    for name, stream in flight.streams.items():
        if not _overlap(stream, imu_ns):
            lead_s = float(np.median(stream.stamps_ns) - np.median(imu_ns)) * 1e-9
            problem = f"{source(name)} does not overlap the IMU in time: its stamps are {lead_s:+.6g} s away"
            if name == "ranges":
                raise FileError(f"{problem}; both must be on one clock, or give --ranges-offset auto")
            warnings.append(f"{problem}, so it was left out")
            flight = flight.with_streams(**{name: None})
    if truth := flight.streams.get("truth"):
        usable = np.isfinite(truth.values).all(axis=1) & (
            np.abs(np.linalg.norm(truth.values[:, 3:], axis=1) - 1.0) < 0.1
        )
        if not usable.all():
            warnings.append(
                f"{(~usable).sum()} true poses are not finite or have no unit quaternion, and were left out"
            )
            flight = flight.with_streams(truth=truth[usable] if usable.any() else None)
    return replace(flight, warnings=tuple(warnings))
