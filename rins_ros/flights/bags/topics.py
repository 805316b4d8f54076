"""A topic, in a bag or live."""

from __future__ import annotations

from fnmatch import fnmatchcase
from typing import NamedTuple


class Topic(NamedTuple):
    name: str
    type: str  # as pkg/msg/Name
    definition: str = ""  # empty if the bag has none
    ros1: bool = False


def is_wished(name: str, wish: str) -> bool:
    """`wish` is a list of globs."""
    return any(fnmatchcase(name.lstrip("/"), part.strip().lstrip("/")) for part in wish.split(","))
