"""An autopilot's parameters, as ground stations save them."""

from __future__ import annotations

from pathlib import Path

from rins_ros.errors import RinsError


def read_parameter_file(path: Path) -> dict[str, tuple[float, int | None]]:
    """QGroundControl's or Mission Planner's: each value, with its type where the file has one."""
    found: dict[str, tuple[float, int | None]] = {}
    for number, line in enumerate(path.read_text(encoding="utf-8-sig").splitlines(), start=1):
        words = line.partition("#")[0].replace(",", " ").split()
        try:
            if len(words) == 5:
                found[words[2]] = float(words[3]), int(words[4])
            elif words:
                name, value = words
                found[name] = float(value), None
        except ValueError:
            raise RinsError(f"{path}, line {number}: expected NAME,VALUE or five columns, not {line!r}") from None
    if not found:
        raise RinsError(f"{path} holds no parameters")
    return found
