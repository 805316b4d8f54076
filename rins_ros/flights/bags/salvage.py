"""Saves what it can of a ROS 2 bag that rosbags refuses, as it does one that a power loss left without an end."""

from __future__ import annotations

import io
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

MAX_RECORD_BYTES = 1_000_000_000
_MAGIC = b"\x89MCAP0\r\n"
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F


class CutOff(Exception):  # noqa: N818 - what came before it is good
    """The file ends early or is damaged from here on."""


def log_of(database: Path) -> Path:
    """The write-ahead log, which holds the last messages and which rosbags does not read."""
    return database.with_name(database.name + "-wal")


def sqlite_rows(path: Path) -> Iterator[tuple[tuple[str, str, str], int, bytes]]:
    """Each message with its topic's name, type and definition."""
    with tempfile.TemporaryDirectory() as scratch:
        options = "?immutable=1"
        if log_of(path).exists():  # only a reader that may write can use it, so work on a copy
            shutil.copyfile(log_of(path), log_of(Path(scratch, path.name)))
            path, options = shutil.copyfile(path, Path(scratch, path.name)), ""
        try:
            with closing(sqlite3.connect(path.resolve().as_uri() + options, uri=True)) as database:
                query, definitions = database.execute, {}
                query("PRAGMA writable_schema = ON")  # lets a file be shorter than its header says
                with suppress(sqlite3.OperationalError):  # Humble stores none
                    definitions = dict(query("SELECT topic_type, encoded_message_definition FROM message_definitions"))
                rows = query("SELECT id, name, type FROM topics")
                topics = {key: (name, kind, definitions.get(kind, "")) for key, name, kind in rows}
                for key, time_ns, data in query("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
                    yield topics[key], time_ns, bytes(data)
        except (sqlite3.DatabaseError, KeyError, TypeError) as error:
            raise CutOff(str(error)) from None


def _text(body: bytes, at: int) -> tuple[bytes, int]:
    end = at + 4 + struct.unpack_from("<I", body, at)[0]
    return body[at + 4 : end], end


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
                unpacker = zstd.ZstdDecompressor() if compression == b"zstd" else lz4.frame.LZ4FrameDecompressor()
                data = unpacker.decompress(data, min(struct.unpack_from("<Q", body, 16)[0], MAX_RECORD_BYTES))
            yield from _records(io.BytesIO(data))
        if len(body) < length:
            raise CutOff("it ends in the middle of a record")
        yield opcode, body


def mend_mcap(path: Path, mended: Path) -> str:
    """Copy the whole ROS records into a file with a proper beginning and end. Returns the damage, if any."""
    with path.open("rb") as source, mended.open("wb") as target:

        def write(opcode: int, body: bytes) -> None:
            target.write(struct.pack("<BQ", opcode, len(body)) + body)

        target.write(_MAGIC)
        write(_HEADER, b"\x04\0\0\0ros2\0\0\0\0")
        try:
            if source.read(8) != _MAGIC:
                return "it does not begin as an MCAP file does"
            for opcode, body in _records(source):
                if opcode == _DATA_END:
                    return ""
                is_ros = opcode == _SCHEMA and _text(body, _text(body, 2)[1])[0] in (b"ros2msg", b"ros2idl")
                if is_ros or opcode in (_CHANNEL, _MESSAGE):
                    write(opcode, body)
            return "it has no end mark"
        except (CutOff, struct.error, RuntimeError, zstd.ZstdError) as error:
            return str(error) if isinstance(error, CutOff) else "a record is damaged"
        finally:
            write(_FOOTER, bytes(20))
            target.write(_MAGIC)
