"""Reading text as people save it."""

from __future__ import annotations

import codecs
import re
from pathlib import Path
from typing import Any, TextIO

import yaml

from rins_ros.errors import FileError

MAX_YAML_BYTES, MAX_YAML_DEPTH, MAX_YAML_VALUES = 256_000, 16, 20_000
UNDECODED = "\ufffd"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path, max_bytes: int) -> TextIO:
    """Bytes of an unknown code page become UNDECODED, which does no harm in a title or a comment."""
    try:
        if not path.is_file():
            raise FileError(f"{path}: " + ("not a file" if path.exists() else "no such file"))
        if path.stat().st_size > max_bytes:
            raise FileError(f"{path}: larger than the limit of {max_bytes:,} bytes")
        with path.open("rb") as raw:
            head = raw.read(64)
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and head.count(0) > len(head) // 3:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        return path.open(encoding=encoding, errors="replace")
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None


class Key(str):
    """A YAML key that knows its line."""

    line: int


def read_yaml(path: Path) -> dict[Key, Any]:
    """The file's mapping with every scalar as text or None, so that 0123 and 1E10 stay as typed."""
    with open_text(path, MAX_YAML_BYTES) as file:
        text = file.read().replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a\x00")
    if not text.strip():
        raise FileError(f"{path}: the file is empty")
    # YAML allows a tab between tokens, where PyYAML does not.
    text = re.sub(r"(?m)(?<=\S)[ \t]+|^[ \t]+$", " ", text)
    try:
        _check_depth(path, text)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise FileError(f"{where}: not valid YAML: {getattr(error, 'problem', None) or error}") from None
    tree = _Builder(path).build(root, 0) if root else None
    if not isinstance(tree, dict | None):
        raise FileError(f"{path}, line 1: expected lines of the form name: value")
    return tree or {}


def _check_depth(path: Path, text: str) -> None:
    depth = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_YAML_DEPTH:
            raise FileError(
                f"{path}, line {event.start_mark.line + 1 if event.start_mark else 1}: "
                f"nested deeper than {MAX_YAML_DEPTH} levels"
            )


class _Builder:
    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0

    def _error(self, node: yaml.Node, problem: str) -> FileError:
        return FileError(f"{self._path}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._count += 1
        if self._count > MAX_YAML_VALUES or depth > MAX_YAML_DEPTH:  # aliases can multiply or loop
            raise self._error(node, f"more than {MAX_YAML_VALUES:,} values or {MAX_YAML_DEPTH} levels")
        if isinstance(node, yaml.ScalarNode):
            if UNDECODED in node.value:
                raise self._error(node, "unknown text encoding; save the file as UTF-8")
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            pairs = zip(node.value, node.value[1:], strict=False)
            tight = {after.start_mark.index - before.end_mark.index == 1 for before, after in pairs}
            if len(tight) == 2 and not any("." in str(item.value) for item in node.value):
                raise self._error(node, "some commas look like decimal commas; write [1.5, 2.0]")
            return [self.build(item, depth + 1) for item in node.value]
        merged: dict[Key, Any] = {}
        own: dict[Key, Any] = {}
        for key_node, value_node in node.value:
            name, value = self.build(key_node, depth + 1), self.build(value_node, depth + 1)
            if not isinstance(name, str):
                raise self._error(key_node, "a name must be plain text")
            key = Key(name.strip())
            key.line = key_node.start_mark.line + 1
            if key in own:
                raise self._error(key_node, f"{key} is set twice")
            if key == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[key] = value
        return merged | own
