"""The files of a bag, and the raw messages in them."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from rosbags import rosbag1
from rosbags.rosbag2.storage_mcap import McapReader
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from rins_ros.errors import FileError
from rins_ros.flights.bags import SUFFIXES, salvage
from rins_ros.flights.bags.salvage import CutOff, zstd
from rins_ros.flights.bags.topics import Topic

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


Message = tuple[Topic, int, bytes]  # with the time of reception
Progress = Callable[[float], None]  # takes the share of the file that is done


def _stem(name: str) -> str:
    """Without the counter, which from Lyrical on comes first, with the time last."""
    stem = re.sub(r"\.\w+(\.zstd)?$", "", name)
    dated = re.fullmatch(r"\d+_(.+)_\d{4}(_\d\d){2}-\d\d(_\d\d){2}", stem)
    return dated[1] if dated else re.sub(r"_\d+$", "", stem)


def bag_files(path: Path) -> list[Path]:
    """The files of a bag in order; none if `path` is no bag."""
    files = [file for file in (path.iterdir() if path.is_dir() else [path]) if file.name.lower().endswith(SUFFIXES)]
    # The recorder may have died between compressing a file and deleting the original.
    files = [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]
    if len({_stem(file.name) for file in files}) > 1:
        raise FileError(f"{path} holds several bags; name one of {', '.join(sorted(f.name for f in files))}")
    return sorted(files, key=lambda file: [int(number) for number in re.findall(r"\d+", file.name)])


def read_messages(path: Path, progress: Progress) -> Iterator[Message]:
    """Raises CutOff after the last message that can be saved."""
    suffix = path.suffix.lower()
    if suffix == ".bag":
        yield from _read_ros1(path, progress)
    elif suffix == ".zstd":
        with tempfile.TemporaryDirectory() as scratch:
            plain = Path(scratch, path.stem)
            with plain.open("wb") as target, zstd.open(path) as source, suppress(EOFError, zstd.ZstdError):
                while data := source.read1(1 << 20):
                    target.write(data)
            yield from read_messages(plain, progress)
    else:
        for topic, time_ns, data in (_read_mcap if suffix == ".mcap" else _read_sqlite)(path, progress):
            try:
                yield topic, time_ns, zstd.decompress(data) if data.startswith(_ZSTD_MAGIC) else data
            except zstd.ZstdError as error:
                raise CutOff(str(error)) from None


def _opened(reader: Any) -> Any:
    """None for a file that rosbags refuses, which it does with errors of many kinds."""
    try:
        reader.open()
    except PermissionError:
        raise
    except Exception:
        return None
    return reader


def _messages(reader: Any, progress: Progress, ros1: bool = False) -> Iterator[Message]:
    with closing(reader):
        topics = {c.id: Topic(c.topic, c.msgtype, c.msgdef.data, ros1) for c in reader.connections}
        total = max(sum(connection.msgcount for connection in reader.connections), 1)
        try:
            for done, (connection, time_ns, data) in enumerate(reader.messages(reader.connections)):
                progress(min(done / total, 1.0))
                yield topics[connection.id], time_ns, data
        except Exception as error:
            raise CutOff(str(error)) from None


def _read_ros1(path: Path, progress: Progress) -> Iterator[Message]:
    if not (reader := _opened(rosbag1.Reader(path))):
        raise FileError(f"{path}: not a readable ROS 1 bag; `rosbag reindex` mends one that was cut off")
    return _messages(reader, progress, ros1=True)


def _read_sqlite(path: Path, progress: Progress) -> Iterator[Message]:
    if not salvage.log_of(path).exists() and (reader := _opened(Sqlite3Reader(path))):
        return _messages(reader, progress)
    return ((Topic(*topic), time_ns, data) for topic, time_ns, data in salvage.sqlite_rows(path))


def _read_mcap(path: Path, progress: Progress) -> Iterator[Message]:
    if reader := _opened(McapReader(path)):
        yield from _messages(reader, progress)
        return
    with tempfile.TemporaryDirectory() as scratch:
        damage = salvage.mend_mcap(path, mended := Path(scratch, path.name))
        if reader := _opened(McapReader(mended)):
            yield from _messages(reader, progress)
        if damage or not reader:
            raise CutOff(damage or "a record is damaged")
