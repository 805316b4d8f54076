"""A fault, and the record of those that there have been."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class Fault:
    """Something that is wrong now. docs/troubleshooting.md lists the codes."""

    code: str
    subject: str  # an anchor's id, a sensor, or empty
    message: str  # the cause and its cure
    blocks_trust: bool = False


class Episode(NamedTuple):
    """A fault as it last read, and when it was first and last present."""

    fault: Fault
    first_ns: int
    last_ns: int


class History(dict[tuple[str, str], Episode]):
    """By code and subject, so that it does not grow with the flight."""

    def note(self, now_ns: int, faults: Iterable[Fault]) -> None:
        for fault in faults:
            earlier = self.get((fault.code, fault.subject))
            # Of an episode's wordings, the one that blocked trust is the one to keep.
            kept = earlier.fault if earlier and earlier.fault.blocks_trust > fault.blocks_trust else fault
            self[fault.code, fault.subject] = Episode(kept, earlier.first_ns if earlier else now_ns, now_ns)
