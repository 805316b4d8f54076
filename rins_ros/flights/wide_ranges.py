"""A table of ranges with one column for each anchor."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from rins_ros.errors import FileError
from rins_ros.flights import spellings, tables
from rins_ros.flights.tables import Header, Table
from rins_ros.textfiles import open_text

_WORD = "(?:ranges?|distances?|dist|dis|anchor)(?:_arr)?"
_LABELLED = re.compile(rf"(?i)(?:(?:uwb[_ .-]?)?(?:{_WORD}[_ .-]?(?:to[_ ])?)+)\[?(.+?)\]?|(.+?)[_ .-]{_WORD}")
_LETTERED = re.compile(r"(?i)(?:an|uwb|[adr])_?(.+)")  # but A0 and D1 may be ids as they stand
_UNIT = re.compile(r"(?i)(.*?)(?:\s*[\[(]([a-z]+)[\])]|_(m|cm|mm))?", re.DOTALL)
_OTHER = re.compile(r"(?i)|[xyz]|seq(uence)?|index|count|mask|unnamed.*|.*(rssi|quality|power|snr|nlos|sigma).*")


def _readings(number: int, line: str) -> Iterator[tuple[Header, list[str], list[str]]]:
    for delimiter in tables.DELIMITERS:
        cells = tables.header_cells(line, delimiter)
        lower = [cell.lower() for cell in cells]
        names, doubts = spellings.renamed(lower, ["t", "tag"])
        if len(cells) > 1 and "t" in names:
            yield Header(number, delimiter, names, spellings.time_unit_ns(lower, names.index("t"))), cells, doubts


def _header(path: Path) -> tuple[Header, list[str]] | None:
    """The line with a time that is nearest above the first row of numbers; and its cells as they are written."""
    with open_text(path, tables.MAX_BYTES) as file:
        lines = islice(tables.numbered_lines(file, path), 2 * tables.MAX_TITLE_LINES)
        filled = [
            (number, line) for number, line in lines if line.strip(tables.DELIMITERS + '"\n') and line[:2] != "##"
        ]
    above: list[tuple[Header, list[str], list[str]]] = []  # that line under each delimiter, with any doubts
    for number, line in filled:
        for header, cells, doubts in above:
            row, at = tables.split_cells(line, header.delimiter), header.names.index("t")
            if at < len(row) and re.match(r"\s*[-+]?[.,]?\d", row[at]):
                if doubts:
                    raise FileError(f"{path}, line {header.line}: {doubts[0]}")
                return header, cells
        above = list(_readings(number, line)) or above
    return None


def _anchor_of(name: str, known_ids: Collection[str]) -> tuple[str, bool]:
    """The id that a column's name holds, and whether it is surely one."""
    labelled = _LABELLED.fullmatch(name)
    bare = tables.anchor_id_in((labelled[1] or labelled[2]) if labelled else name, {})
    lettered = _LETTERED.fullmatch(bare)
    known = next((text for text in (name, bare, lettered and lettered[1]) if text in known_ids), None)
    return known or bare, bool(known or labelled)


def _anchors(cells: dict[int, str], known_ids: Collection[str]) -> dict[int, str]:
    """By column. If none is surely an anchor's, all are that do not look like something else."""
    parts = {index: _UNIT.fullmatch(cell.removeprefix("field.")).groups("") for index, cell in cells.items()}  # type: ignore[union-attr]
    found = {
        index: _anchor_of(name, known_ids)
        for index, (name, *_) in parts.items()
        if name in known_ids or not _OTHER.fullmatch(name)
    }
    ids = {i: name for i, (name, is_sure) in found.items() if is_sure} or {i: name for i, (name, _) in found.items()}
    for index, name in ids.items():
        if (unit := "".join(parts[index][1:]).lower()) not in ("", "m"):
            raise ValueError(f"{cells[index]} is in {unit}; ranges must be in metres")
        if list(ids.values()).count(name) > 1:
            raise ValueError(f"two columns are of anchor {name}")
    return ids


def read_wide_ranges(path: Path, known_ids: Collection[str]) -> Table | None:
    """With a row for each range, or None if it is no such table. An empty cell, NaN, zero or less is no range."""
    if not (found := _header(path)):
        return None
    header, cells = found
    others = {index: cell for index, cell in enumerate(cells) if header.names[index] not in ("t", "tag")}
    try:
        ids = _anchors(others, known_ids)
    except ValueError as problem:
        raise FileError(f"{path}, line {header.line}: {problem}") from None
    if not ids:
        return None
    names = [f"the range to {ids[i]}".replace("*", "∗") if i in ids else name for i, name in enumerate(header.names)]
    table = tables.read_table(path, ["t", *(names[i] for i in ids)], header._replace(names=names), has_gaps=True)
    rows, columns = np.nonzero(table.values > 0.0)
    unused = [cell for index, cell in others.items() if cell and index not in ids]
    warnings = table.warnings + [f"{path}: {', '.join(unused[:12])} were not taken for anchors"] * bool(unused)
    anchor_ids = np.array(list(ids.values()), dtype=object)[columns].tolist()
    tag_ids = [table.tag_ids[row] for row in rows] if table.tag_ids else []
    return Table(table.stamps_ns[rows], anchor_ids, table.values[rows, columns, None], warnings, tag_ids)
