"""A flight from a bag: one pass that keeps the numbers of every topic that could be of use."""

from __future__ import annotations

import re
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError
from tqdm import tqdm

from rins_ros.errors import FileError
from rins_ros.flights.bags.containers import read_messages
from rins_ros.flights.bags.decoding import decoder_for
from rins_ros.flights.bags.range_mapping import RangeMapping
from rins_ros.flights.bags.salvage import CutOff
from rins_ros.flights.bags.topics import Topic, is_wished
from rins_ros.flights.flight import Stream
from rins_ros.flights.messages import first_stamp_ns
from rins_ros.flights.streams import STREAMS

_NO_STAMP = -1


def _role_of(topic: Topic, wishes: Mapping[str, str]) -> str:
    """The stream that it is at first sight, if any. Several may share a type."""
    able = [role for role in reversed(STREAMS) if topic.type in STREAMS[role].readers]

    def claim(role: str) -> tuple[bool, bool]:
        words = STREAMS[role].words
        return is_wished(topic.name, wishes.get(role, "")), bool(re.search(words, topic.name, re.IGNORECASE))

    return max(able, key=claim, default="")


@dataclass
class Candidate:
    """The samples of one topic, or of one tag on a topic."""

    topic: Topic
    role: str
    tag: str = ""
    stamps_ns: array[int] = field(default_factory=lambda: array("q"))
    arrivals_ns: array[int] = field(default_factory=lambda: array("q"))
    values: array[float] = field(default_factory=lambda: array("d"))
    anchor_ids: list[str] = field(default_factory=list)

    def add(self, arrival_ns: int, values: Sequence[float], stamp_ns: int | None) -> None:
        if not values or len(values) * len(self.stamps_ns) != len(self.values):
            return  # a JointState may hold any number of joints
        self.stamps_ns.append(_NO_STAMP if stamp_ns is None else stamp_ns)
        self.arrivals_ns.append(arrival_ns)
        self.values.extend(values)

    def stream(self, clock_lead_ns: int = 0) -> Stream:
        """Without a stamp a sample takes its time of reception, plus `clock_lead_ns`."""
        stamps, arrivals = np.frombuffer(self.stamps_ns, np.int64), np.frombuffer(self.arrivals_ns, np.int64)
        values = np.frombuffer(self.values).reshape(len(stamps), -1)
        anchor_ids = np.array(self.anchor_ids, dtype=object) if self.anchor_ids else None
        tag_ids = np.full(len(stamps), self.tag, dtype=object)
        return Stream(
            np.where(stamps == _NO_STAMP, arrivals + clock_lead_ns, stamps), values, arrivals, anchor_ids, tag_ids
        )


def _show(bar: Any, files_done: int, share: float) -> None:
    bar.update(files_done + share - bar.n)


class BagScan:
    def __init__(self, mappings: Sequence[RangeMapping], msg_paths: Sequence[Path], wishes: Mapping[str, str]) -> None:
        self._mappings, self._msg_paths, self._wishes = mappings, msg_paths, wishes
        self._handlers: dict[Topic, Callable[[int, bytes], None] | None] = {}
        self.candidates: dict[tuple[str, str], Candidate] = {}
        self.topics: dict[str, str] = {}
        self.undecodable: dict[str, str] = {}  # topic, and why
        self.warnings: list[str] = []

    def read(self, files: Sequence[Path], progress: bool) -> None:
        damaged = 0
        with tqdm(total=len(files), desc="reading", bar_format="{l_bar}{bar}| {elapsed}", disable=not progress) as bar:
            for done, file in enumerate(files):
                try:
                    for topic, arrival_ns, data in read_messages(file, partial(_show, bar, done)):
                        if topic not in self._handlers:
                            self._handlers[topic] = self._handler(topic)
                        try:
                            if handler := self._handlers[topic]:
                                handler(arrival_ns, data)
                        except SerdeError:
                            damaged += 1
                except CutOff as reason:
                    self.warnings.append(f"{file} is cut off or damaged ({reason}); what came before was read")
                except OSError as error:
                    raise FileError(f"{file}: {error.strerror or error}") from None
                _show(bar, done, 1.0)
        if damaged:
            self.warnings.append(f"{damaged} messages could not be decoded, and were left out")

    def _candidate(self, topic: Topic, role: str, tag: str = "") -> Candidate:
        if (topic.name, tag) not in self.candidates:
            self.candidates[topic.name, tag] = Candidate(topic, role, tag)
        return self.candidates[topic.name, tag]

    def _handler(self, topic: Topic) -> Callable[[int, bytes], None] | None:
        self.topics[topic.name] = topic.type
        mapping = next((mapping for mapping in self._mappings if mapping.fits(topic)), None)
        is_our_output = re.search(r"(^|/)rins/", topic.name)
        role = _role_of(topic, self._wishes)
        if not mapping and (not role or is_our_output):
            return None
        try:
            decode = decoder_for(topic, self._msg_paths)
        except FileError as error:
            self.undecodable[topic.name] = str(error)
            return None
        known_ids: dict[str, str] = {}
        readers, own_stamp = (STREAMS[role].readers, STREAMS[role].stamps.get(topic.type)) if role else ({}, None)

        def handle(arrival_ns: int, data: bytes) -> None:
            message = decode(data)
            if mapping is None:
                stamp_ns = own_stamp(message, arrival_ns) if own_stamp else first_stamp_ns(message)
                self._candidate(topic, role).add(arrival_ns, readers[topic.type](message), stamp_ns)
                return
            for tag, anchor_id, range_m, stamp_ns in mapping.ranges(topic, message):
                candidate = self._candidate(topic, "ranges", tag)
                candidate.add(arrival_ns, (range_m,), stamp_ns)
                candidate.anchor_ids.append(known_ids.setdefault(anchor_id, anchor_id))

        return handle
