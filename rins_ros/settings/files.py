"""ROS 2 parameter files, and NAME=VALUE from the command line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rins_ros.errors import SettingsError
from rins_ros.settings.values import Settings, canonical_name, checked
from rins_ros.textfiles import Key, read_yaml

SECTION = "ros__parameters"


def _sections(tree: dict[Key, Any], path: Path, node: str = "") -> Iterator[tuple[str, dict[Key, Any]]]:
    for key, value in tree.items():
        if key.lower() == SECTION and isinstance(value, dict | None):
            yield node or "/**", value or {}
        elif isinstance(value, dict):
            yield from _sections(value, path, f"{node}/{key.strip('/')}")
        else:
            raise SettingsError(f"{path}, line {key.line}: {key} is not under {SECTION} (two underscores)")


def _has_section(tree: Any) -> bool:
    return isinstance(tree, dict) and any(
        key.startswith("/") or key.lower() == SECTION or _has_section(value) for key, value in tree.items()
    )


def applies(section: str, node: str) -> bool:
    if not node.startswith("/"):  # offline there is no namespace
        return section.rsplit("/", 1)[-1].lower() in (node, "*", "**")
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in section.split("/")[1:])
    return re.fullmatch(pattern, node) is not None


def _entries(tree: dict[Key, Any], prefix: str = "") -> Iterator[tuple[str, Any, int]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield canonical_name(prefix + key), value, key.line


def _sections_in(path: Path) -> list[tuple[str, dict[Key, Any]]]:
    tree = read_yaml(path)
    return list(_sections(tree, path)) if _has_section(tree) else [("/**", tree)]


def sections_of(path: Path) -> list[str]:
    return [name for name, _ in _sections_in(path)]


def read_parameters(path: Path, node: str = "rins") -> dict[str, Any]:
    """The checked values that a file holds for `node`, by dotted name. The ROS wrapping is optional."""
    sections = _sections_in(path)
    mine = [(name, section) for name, section in sections if applies(name, node)]
    if not node.startswith("/"):
        named = {name for name, _ in mine if not name.endswith("*")}
        if len(named) > 1 or not mine:
            found = ", ".join(name for name, _ in sections)
            raise SettingsError(f"{path}: expected one section for the node {node}, or /**, but found {found}")
    values = {}
    for _, section in mine:
        seen = set()
        for name, value, line in _entries(section):
            try:
                if name in seen:
                    raise SettingsError(f"{name} is set twice")
                seen.add(name)
                values[name] = checked(name, value)
            except SettingsError as error:
                raise SettingsError(f"{path}, line {line}: {error}") from None
    return values


def shipped_folder() -> Path:
    """Of the example parameter files: in a checkout, beside the package; installed, under the prefix."""
    places = (
        folder
        for parent in Path(__file__).parents[2:]
        for folder in (parent / "share" / "rins_ros" / "config", parent / "config")
    )
    return next((folder for folder in places if (folder / "thesis.yaml").is_file()), Path("config"))


def find_parameters(name: str | Path) -> Path:
    """The file itself if it is there; else the shipped one of that name, such as `thesis`."""
    path = Path(name).expanduser()
    shipped = shipped_folder() / f"{path.name.removesuffix('.yaml')}.yaml"
    return shipped if not path.exists() and str(path.parent) in (".", "config") and shipped.is_file() else path


def load_settings(*paths: str | Path) -> Settings:
    """The defaults, overridden by each parameter file in turn."""
    return Settings(*(read_parameters(find_parameters(path)) for path in paths))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    values = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.replace(":=", "=", 1).partition("="))
        if not equals:
            raise SettingsError(f"--set {assignment}: expected NAME=VALUE")
        value: Any = None if text in ("null", "~") else text
        if text.startswith("[") or text.count(",") > 1:
            value = [item.strip() for item in text.strip("[]").split(",")]
        values[name] = checked(name, value)
    return values


def format_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(format_value(item) for item in value)}]"
    if isinstance(value, float):  # always with a point: ROS wants one type in a list
        text = repr(float(value))
        return text if "." in text else text.replace("e", ".0e")
    return json.dumps(value, ensure_ascii=False)


def format_entries(values: Mapping[str, Any], notes: Mapping[str, str] | None = None) -> Iterator[str]:
    for name, value in values.items():
        key = name if re.fullmatch(r"[\w.]+", name) else json.dumps(name, ensure_ascii=False)
        yield f"{key}: {format_value(value)}" + (f"  # {notes[name]}" if notes and name in notes else "")


def format_parameters(values: Mapping[str, Any], heading: Iterable[str], notes: Mapping[str, str] | None = None) -> str:
    """A parameter file that plain ROS loads too."""
    lines = [f"# {' '.join(line.split())}" for line in heading] + ["/**:", f"  {SECTION}:"]
    return "\n".join([*lines, *(f"    {entry}" for entry in format_entries(values, notes))]) + "\n"
