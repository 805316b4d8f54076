"""A diagnostic status, free of ROS. Levels are those of REP 107."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

OK, WARN, ERROR, STALE = range(4)
Problem = tuple[int, str]


class Entry(NamedTuple):
    name: str
    level: int
    message: str
    values: dict[str, Any]
    problems: Sequence[str]


def entry(name: str, problems: Sequence[Problem], otherwise: str, values: dict[str, Any]) -> Entry:
    level = max((level for level, _ in problems), default=OK)
    return Entry(
        name, level, "; ".join(text for _, text in problems) or otherwise, values, [text for _, text in problems]
    )
