"""The parts of a pose that are judged apart, as bits, and what is said of each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

HORIZONTAL, VERTICAL, HEADING, ALL = 1, 2, 4, 7
NAMES = {HORIZONTAL: "horizontal", VERTICAL: "vertical", HEADING: "heading"}
WORDS = {HORIZONTAL: "horizontal position", VERTICAL: "height", HEADING: "heading"}
OWN_HEIGHT = "let the autopilot fly on its own height, as docs/autopilot.md says"


class Standing(NamedTuple):
    """Of one estimate. A part that is flyable and not trusted is wide: uncertain, with nothing against it."""

    trusted: int = 0
    flyable: int = 0

    def allows(self, fused: int, is_armed: bool) -> bool:
        """Whether an autopilot that fuses these parts may have the pose. None arms on a wide one."""
        return not fused & ~(self.flyable if is_armed else self.trusted)

    def common(self, other: Standing) -> Standing:
        return Standing(self.trusted & other.trusted, self.flyable & other.flyable)


def fused_by(parameters: Mapping[str, Any]) -> int:
    """The parts that the autopilot fuses, as the user has said."""
    return ALL & ~(VERTICAL * parameters["autopilot.own_height"] | HEADING * parameters["autopilot.own_heading"])


def names_of(parts: int) -> list[str]:
    return [name for part, name in NAMES.items() if parts & part]
