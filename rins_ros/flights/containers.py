"""The raw messages in bag files, front to back.

rosbags reads ROS 1 bags and decodes all messages. It needs the index and the metadata of a ROS 2
bag, which a power loss leaves unwritten, so MCAP and SQLite files are walked here.
"""

from __future__ import annotations

import io
import re
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
from rosbags import rosbag1

from rins_ros.errors import FileError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd")
MAX_RECORD_BYTES = 1_000_000_000
_MCAP_MAGIC, _ZSTD_MAGIC = b"\x89MCAP0\r\n", b"\x28\xb5\x2f\xfd"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x03, 0x04, 0x05, 0x06, 0x0F


class Topic(NamedTuple):
    name: str
    type: str  # as pkg/msg/Name
    definition: str  # empty if the bag has none
    ros1: bool = False


Message = tuple[Topic, int, bytes]  # with the time of reception
Progress = Callable[[float], None]  # takes the share of the file that is done


class CutOff(Exception):  # noqa: N818 - what came before it is good
    """The file ends early or is damaged from here on."""


def bag_files(path: Path) -> list[Path]:
    """The files of a bag in order; none if `path` is no bag."""
    files = [file for file in (path.iterdir() if path.is_dir() else [path]) if file.name.lower().endswith(SUFFIXES)]
    # The recorder may have died between compressing a file and deleting the original.
    files = [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]
    if len({re.sub(r"(_\d+)?\.\w+(\.zstd)?$", "", file.name) for file in files}) > 1:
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


def _read_ros1(path: Path, progress: Progress) -> Iterator[Message]:
    try:
        with rosbag1.Reader(path) as reader:
            topics = {c.id: Topic(c.topic, c.msgtype, c.msgdef.data, True) for c in reader.connections}
            total = reader.message_count
            for done, (connection, time_ns, data) in enumerate(reader.messages()):
                progress(done / total)
                yield topics[connection.id], time_ns, data
    except (rosbag1.ReaderError, UnicodeDecodeError) as error:
        raise FileError(
            f"{path}: not a readable ROS 1 bag ({error}); `rosbag reindex` mends one that was cut off"
        ) from None


def _read_sqlite(path: Path, progress: Progress) -> Iterator[Message]:
    # Only a reader that may write can use a write-ahead log, so work on a copy if there is one.
    with tempfile.TemporaryDirectory() as scratch:
        log, options = path.with_name(path.name + "-wal"), "?immutable=1"
        if log.exists():
            shutil.copyfile(log, Path(scratch, log.name))
            path, options = shutil.copyfile(path, Path(scratch, path.name)), ""
        try:
            with closing(sqlite3.connect(path.resolve().as_uri() + options, uri=True)) as database:
                database.execute("PRAGMA writable_schema = ON")  # lets a file be shorter than its header says
                definitions = {}
                with suppress(sqlite3.OperationalError):  # Humble stores none
                    definitions = dict(
                        database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
                    )
                rows = database.execute("SELECT id, name, type FROM topics")
                topics = {key: Topic(name, kind, definitions.get(kind, "")) for key, name, kind in rows}
                done, size = 0, path.stat().st_size
                for key, time_ns, data in database.execute(
                    "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
                ):
                    done += len(data)
                    progress(min(done / size, 1.0))
                    yield topics[key], time_ns, data
        except (sqlite3.DatabaseError, KeyError, TypeError) as error:
            raise CutOff(str(error)) from None


def _records(source: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """MCAP records, with chunks opened. Whole records in a cut chunk are saved."""
    while head := source.read(9):
        opcode, length = struct.unpack("<BQ", head)
        if opcode == 0 or (length > MAX_RECORD_BYTES and opcode != _CHUNK):
            raise CutOff("a record is damaged")
        body = source.read(min(length, MAX_RECORD_BYTES))
        if opcode == _CHUNK:
            compression, start = _text(body, 28)
            data = body[start + 8 :]
            if compression:
                unpacker = zstd.ZstdDecompressor() if compression == "zstd" else lz4.frame.LZ4FrameDecompressor()
                data = unpacker.decompress(
                    data, max_length=min(struct.unpack_from("<Q", body, 16)[0], MAX_RECORD_BYTES)
                )
            yield from _records(io.BytesIO(data))
        if len(body) < length:
            raise CutOff("it ends in the middle of a record")
        yield opcode, body


def _text(body: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + struct.unpack_from("<I", body, at)[0]
    return body[at + 4 : end].decode(errors="replace"), end


def _read_mcap(path: Path, progress: Progress) -> Iterator[Message]:
    schemas: dict[int, tuple[str, str]] = {0: ("", "")}
    topics: dict[int, Topic] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(8) != _MCAP_MAGIC:
            raise CutOff("it does not begin as an MCAP file does")
        try:
            for opcode, body in _records(file):
                if opcode == _MESSAGE:
                    channel, _, time_ns = struct.unpack_from("<HIQ", body)
                    yield topics[channel], min(time_ns, 2**63 - 1), body[22:]
                elif opcode == _SCHEMA:
                    name, at = _text(body, 2)
                    schemas[struct.unpack_from("<H", body)[0]] = name, _text(body, _text(body, at)[1])[0]
                elif opcode == _CHANNEL:
                    channel, schema = struct.unpack_from("<HH", body)
                    topics[channel] = Topic(_text(body, 4)[0], *schemas[schema])
                elif opcode == _CHUNK:
                    progress(file.tell() / size)
                elif opcode == _DATA_END:
                    return
        except (struct.error, KeyError, RuntimeError, zstd.ZstdError):
            raise CutOff("a record is damaged") from None
    raise CutOff("it has no end mark")
