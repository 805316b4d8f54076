"""A flight in memory, whatever it was read from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any

import numpy as np

from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights.streams import STREAMS

_CHUNK = 128  # short-lived lists spare the garbage collector

# Arrival, the stream's rank and name, stamp, values, and the ids of anchor and tag.
Sample = tuple[int, int, str, int, list[float], str, str]


@dataclass(frozen=True)
class Stream:
    """One sensor's samples, in order of arrival."""

    stamps_ns: Array
    values: Array
    arrivals_ns: Array
    anchor_ids: Array | None = None
    tag_ids: Array | None = None

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def __getitem__(self, rows: Any) -> Stream:
        ids = (None if part is None else part[rows] for part in (self.anchor_ids, self.tag_ids))
        return Stream(self.stamps_ns[rows], self.values[rows], self.arrivals_ns[rows], *ids)

    @property
    def tags(self) -> list[str]:
        """The ids that occur."""
        return [] if self.tag_ids is None else sorted(set(self.tag_ids) - {""})


def joined(parts: Sequence[Stream]) -> Stream:
    """Streams of one kind as one, in order of arrival."""
    columns = zip(*((p.stamps_ns, p.values, p.arrivals_ns, p.anchor_ids, p.tag_ids) for p in parts), strict=True)
    merged: list[Any] = [None if column[0] is None else np.concatenate(column) for column in columns]
    return Stream(*merged)[np.argsort(merged[2], kind="stable")]


@dataclass(frozen=True)
class Flight:
    name: str
    streams: dict[str, Stream]  # by the names in STREAMS
    parameters: dict[str, Any] = field(default_factory=dict)  # dotted; the anchors too
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    topics: dict[str, list[str]] = field(default_factory=dict)  # of each stream, for a bag
    truth_is_autopilots: bool = False  # its own estimate, which has errors too
    truth_is_aligned: bool = False  # it was moved onto an estimate
    found_offset_s: float | None = None  # that was added to the ranges' stamps, where the motion gave it

    def with_streams(self, **streams: Stream | None) -> Flight:
        """A copy with these streams replaced, or dropped where None."""
        merged = {**self.streams, **streams}
        return replace(self, streams={name: stream for name, stream in merged.items() if stream is not None})

    def with_ranges_later(self, offset_s: float) -> Flight:
        imu, ranges = self.streams["imu"], self.streams["ranges"]
        stamps_ns = ranges.stamps_ns + round(offset_s * 1e9)
        arrivals_ns = stamps_ns + int(np.median(imu.arrivals_ns - imu.stamps_ns))
        return self.with_streams(ranges=joined([replace(ranges, stamps_ns=stamps_ns, arrivals_ns=arrivals_ns)]))

    def with_anchors(self, anchor_ids: list[str]) -> Flight:
        ranges = self.streams.get("ranges")
        if ranges is None or ranges.anchor_ids is None:
            return self
        return self.with_streams(ranges=ranges[np.isin(ranges.anchor_ids, anchor_ids)])

    def samples(self, truth: bool = False) -> Iterator[Sample]:
        """Every sample in order of arrival."""
        names = [name for name in STREAMS if name in self.streams and (truth or name != "truth")]
        if not names:
            return iter(())
        arrivals_ns = [np.maximum.accumulate(self.streams[name].arrivals_ns) for name in names]
        ranks = np.repeat(np.arange(len(names), dtype=np.uint8), [len(own) for own in arrivals_ns])
        sources = [_samples(rank, name, self.streams[name]) for rank, name in enumerate(names)]
        return map(next, map(sources.__getitem__, ranks[np.concatenate(arrivals_ns).argsort(kind="stable")].tobytes()))


def _samples(rank: int, name: str, stream: Stream) -> Iterator[Sample]:
    def chunk(start: int) -> Iterator[Sample]:
        part = stream[start : start + _CHUNK]
        ids = (repeat("") if ids is None else ids.tolist() for ids in (part.anchor_ids, part.tag_ids))
        arrivals, stamps = part.arrivals_ns.tolist(), part.stamps_ns.tolist()
        return zip(arrivals, repeat(rank), repeat(name), stamps, part.values.tolist(), *ids, strict=False)

    return chain.from_iterable(map(chunk, range(0, len(stream), _CHUNK)))
