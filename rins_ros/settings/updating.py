"""Writing fitted values into a parameter file that the user may have written in too."""

from __future__ import annotations

import itertools
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from rins_ros.errors import FileError, RinsError
from rins_ros.settings.files import SECTION, applies, format_entries, format_parameters, read_parameters, sections_of
from rins_ros.settings.values import canonical_name, checked
from rins_ros.textfiles import MAX_YAML_BYTES, open_text

_OURS = "#: "  # marks a comment that the next run of the same command replaces


def earlier_values(path: Path) -> dict[str, Any]:
    """What the file holds, if it is there."""
    try:
        return read_parameters(path) if path.exists() and _text_of(path).strip() else {}
    except RinsError as error:
        raise FileError(f"{error}. --out is there already, so it must be a parameter file") from None


def _text_of(path: Path) -> str:
    with open_text(path, MAX_YAML_BYTES) as file:
        return file.read()


def _own_sections(node: Any, name: str = "") -> Iterator[Any]:
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value.lower() != SECTION:
            yield from _own_sections(value, f"{name}/{key.value.strip('/')}")
        elif applies(name or "/**", "rins"):
            yield value


def _last_line(node: Any) -> int:
    if isinstance(node, yaml.ScalarNode) or node.flow_style:
        return int(node.end_mark.line)
    return _last_line(node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])


def _lines_of(node: Any, names: Collection[str], prefix: str = "") -> set[int]:
    """That set these parameters, with each group that they leave empty."""
    lines: set[int] = set()
    for key, value in node.value:
        name, own = prefix + key.value, set(range(key.start_mark.line, _last_line(value) + 1))
        if isinstance(value, yaml.MappingNode):
            inner = _lines_of(value, names, f"{name}.")
            is_emptied = value.value and all(child.start_mark.line in inner for child, _ in value.value)
            lines |= inner | {key.start_mark.line} if is_emptied else inner
        elif canonical_name(name) in names:
            lines |= own
    return lines


def _edited(text: str, names: Collection[str], entries: list[str], command: str) -> str:
    """The text without those parameters, and with `entries` at the end of our last section."""
    lines, root = text.split("\n"), yaml.compose(text, Loader=yaml.SafeLoader)
    sections = list(_own_sections(root)) or [root]
    dropped = {line for section in sections for line in _lines_of(section, names)}
    dropped |= {i for i, line in enumerate(lines) if line.lstrip().startswith(f"{_OURS}{command}")}
    last, indent = _last_line(sections[-1]), " " * sections[-1].start_mark.column
    parts = (
        [line] * (i not in dropped) + [indent + new for new in entries] * (i == last) for i, line in enumerate(lines)
    )
    return "\n".join(itertools.chain.from_iterable(parts)).rstrip("\n") + "\n"


def _reads_as(text: str, values: Mapping[str, Any]) -> bool:
    with tempfile.TemporaryDirectory() as folder, suppress(RinsError):
        (path := Path(folder, "trial.yaml")).write_text(text, encoding="utf-8", errors="replace")
        return read_parameters(path) == {name: checked(name, value) for name, value in values.items()}
    return False


def updated(
    path: Path,
    command: str,
    values: Mapping[str, Any],
    heading: Iterable[str],
    notes: Mapping[str, str],
    removed: Collection[str] = (),
) -> tuple[dict[str, bytes], str]:
    """The files to write beside `path`, and a word for the user.

    All else in the file stays where it is. If a line of it goes, the whole is kept under another name as well.
    """
    comments = [f"{_OURS}{command}: {' '.join(line.split())}" for line in heading]
    earlier, old = earlier_values(path), _text_of(path) if path.exists() else ""
    kept = {name: value for name, value in earlier.items() if name not in values and name not in removed}
    text = "\n".join([*comments, format_parameters({**kept, **values}, [], notes)])
    if earlier:
        edited = ""
        with suppress(yaml.YAMLError, AttributeError, IndexError, TypeError, ValueError):
            edited = _edited(old, {*values, *removed}, [*comments, *format_entries(values, notes)], command)
        if _reads_as(edited, {**kept, **values}):
            text = edited
        elif sections_of(path) != ["/**"]:
            raise FileError(f"{path} is laid out so that it cannot be updated; choose another --out")
    files, said = {path.name: text.encode("utf-8", "replace")}, f"{'Updated' if earlier else 'Wrote'} {path}"
    if changed := [name for name in earlier if name not in kept]:
        more = f" and {len(changed) - 3} more" if changed[4:] else ""
        names_said = ", ".join(changed[:3] if more else changed) + more
        said += f", in which {names_said} had {'values' if changed[1:] else 'a value'}"
    if not {line.rstrip() for line in re.split("[\r\n]", old)} <= {line.rstrip() for line in text.split("\n")} | {""}:
        names = (f"{path.name}.{number}.bak" for number in itertools.count(1))
        backup = next(name for name in names if not path.with_name(name).exists())
        files[backup], said = path.read_bytes(), f"{said}; the earlier file is kept as {backup}"
    return files, said
