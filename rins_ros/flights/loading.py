"""Opens whatever the user calls a flight, and checks that its streams belong together."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from rins_ros.errors import FileError
from rins_ros.flights import folder
from rins_ros.flights.bags import roles
from rins_ros.flights.bags.containers import SUFFIXES, bag_files
from rins_ros.flights.bags.range_mapping import load_mappings
from rins_ros.flights.bags.scan import BagScan
from rins_ros.flights.flight import Flight, Stream
from rins_ros.flights.options import ReadOptions
from rins_ros.flights.streams import POSE_COLUMNS, STREAMS
from rins_ros.flights.tables import read_table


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
    return [file for file in (*own, *setup_files(path), how.mapping, how.truth) if file]


def load_flight(path: Path, how: ReadOptions = ReadOptions()) -> Flight:  # noqa: B008 - frozen
    if not path.exists():
        raise FileError(f"{path}: no such file or folder")
    try:
        is_folder = path.is_dir() and folder.find_file(path, "imu.csv")
        files = [] if is_folder else bag_files(path)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None
    if not (is_folder or files):
        raise FileError(f"{path} is neither a folder with imu.csv nor a bag ({', '.join(SUFFIXES)})")
    if is_folder:
        flight = folder.read_folder(path)
        flight = flight.with_streams(
            **{role: None for role, wish in how.topics.items() if wish == "none" and not STREAMS[role].required}
        )
    else:
        flight = _read_bag(path, files, how)
    if how.truth:
        flight = flight.with_streams(truth=_read_truth(how.truth))
    return _checked(flight, path)


def _read_bag(path: Path, files: list[Path], how: ReadOptions) -> Flight:
    parameters, simulated = folder.read_setup(*setup_files(path))
    scan = BagScan(load_mappings(how.mapping), how.msg_paths)
    scan.read(files, how.progress)
    anchor_ids = {name.removeprefix("anchors.") for name in parameters} | set(how.anchor_ids)
    try:
        chosen = roles.choose(scan, {**how.topics, **({"truth": "none"} if how.truth else {})}, anchor_ids)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    streams = roles.streams_of(chosen, scan.warnings)
    names = {role: sorted({candidate.topic.name for candidate in found}) for role, found in chosen.items()}
    return Flight(path.resolve().name, streams, parameters, simulated, tuple(scan.warnings), names)


def _read_truth(path: Path) -> Stream:
    table = read_table(path, ("t", *POSE_COLUMNS), headerless=path.suffix.lower() != ".csv")
    if not len(table.stamps_ns):
        raise FileError(f"{path}: there are no poses in it")
    return folder.in_time_order(table.stamps_ns, table.values)


def _checked(flight: Flight, path: Path) -> Flight:
    def source(name: str) -> str:
        return f"{path}, topic {flight.topics[name][0]}" if name in flight.topics else f"{path}: {name}.csv"

    imu_ns, warnings = flight.streams["imu"].stamps_ns, list(flight.warnings)
    if len(imu_ns) < 2:
        raise FileError(f"{source('imu')} has only one sample")
    period_s = float(np.percentile(np.abs(np.diff(imu_ns)), 75)) * 1e-9
    if not 1e-5 < period_s < 0.15:
        raise FileError(
            f"{source('imu')} has samples {period_s:.6g} s apart; "
            "t must be in seconds or epoch nanoseconds, with all its digits"
        )
    for name, stream in flight.streams.items():
        if not ((stream.stamps_ns >= imu_ns.min()) & (stream.stamps_ns <= imu_ns.max())).any():
            lead_s = float(np.median(stream.stamps_ns) - np.median(imu_ns)) * 1e-9
            problem = f"{source(name)} does not overlap the IMU in time: its stamps are {lead_s:+.6g} s away"
            if name == "ranges":
                raise FileError(f"{problem}; both must be on one clock")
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
