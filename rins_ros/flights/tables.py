"""CSV as people and spreadsheets save it. What is ambiguous is refused, with its line."""

from __future__ import annotations

import csv
import re
import sys
from array import array
from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from rins_ros.errors import FileError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights import spellings
from rins_ros.textfiles import UNDECODED, open_text

MAX_BYTES, MAX_LINE, MAX_TITLE_LINES = 2_000_000_000, 65_536, 50
DELIMITERS = ",;\t| "
_FORMULA = re.compile(r"[\s']*[-=+@]")
_NO_VALUE = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_MOST_COLUMNS = 200  # in which other spellings are looked for
_EPOCH_NS_FROM, _SECONDS_BELOW = Decimal(10) ** 17, Decimal(9) * 10**9


class ForeignTable(FileError):  # noqa: N818 - it is one
    """It has none of the columns but, at most, a time."""


class Table(NamedTuple):
    stamps_ns: Array
    anchor_ids: list[str]
    values: Array
    warnings: list[str]
    tag_ids: list[str]  # empty without such a column


class Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]  # ours, for each cell
    time_unit_ns: int  # where it says so


def numbered_lines(file: TextIO, path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), start=1):
        if len(line) == MAX_LINE:
            raise FileError(f"{path}, line {number}: longer than the limit of {MAX_LINE:,} characters")
        yield number, line


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def header_cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip().strip("#%\ufeff' ") for cell in split_cells(line.lstrip("# "), delimiter)]


def _with_rotors(names: list[str]) -> list[str]:
    """Numbered from r0, with no gaps."""
    places = spellings.rotor_columns(names[:_MOST_COLUMNS])
    others = [f"other {name}" if re.fullmatch(r"r\d+", name) else name for name in names]
    return [f"r{places.index(index)}" if index in places else name for index, name in enumerate(others)]


def _find_header(
    lines: Iterator[tuple[int, str]], path: Path, columns: Sequence[str], optional: Sequence[str]
) -> Header:
    closest: tuple[int, list[str]] = (1, list(columns))
    for number, line in lines:
        for delimiter in DELIMITERS:
            cells = [cell.lower() for cell in header_cells(line, delimiter)]
            names, doubts = spellings.renamed(cells[:_MOST_COLUMNS], [c for c in (*columns, *optional) if c != "r0"])
            names += cells[_MOST_COLUMNS:]
            try:
                names = _with_rotors(names) if "r0" in columns else names
            except ValueError as doubt:
                raise FileError(f"{path}, line {number}: {doubt}") from None
            missing = [column for column in columns if column not in names]
            if not missing:
                doubts += [
                    f"two columns are named {column}" for column in (*columns, *optional) if names.count(column) > 1
                ]
                if doubts:
                    raise FileError(f"{path}, line {number}: {doubts[0]}")
                unit_ns = spellings.time_unit_ns(cells, names.index("t")) if "t" in columns else 0
                return Header(number, delimiter, names, unit_ns)
            if len(missing) < len(closest[1]):
                closest = number, missing
        if number >= MAX_TITLE_LINES:
            break
    raise (ForeignTable if set(closest[1]) >= set(columns) - {"t"} else FileError)(
        f"{path}, line {closest[0]}: no column named {', '.join(closest[1])}; "
        f"a header with {','.join(columns)} must be within the first {MAX_TITLE_LINES} lines"
    )


class _Numbers:
    """Reads one file's numbers. Its decimal mark is a point or a comma, never both."""

    def __init__(self, time_unit_ns: int) -> None:
        self._time_unit_ns = time_unit_ns
        self._marks: set[str] = set()
        self._nanoseconds: bool | None = None

    def cleaned(self, cells: list[str]) -> list[str]:
        joined = "".join(cells)
        if "." in joined:
            self._marks.add(".")
        if "," in joined or "_" in joined or not joined.isascii():
            for cell in cells:
                if "_" in cell:
                    raise ValueError(f"{cell.strip()!r} is not a number")
                if "," in cell:
                    self._marks.add(",")
            cells = [cell.replace(",", ".").replace("\u2212", "-") for cell in cells]
        if len(self._marks) == 2:
            raise ValueError(
                "both points and commas appear in numbers; use one decimal mark and no thousands separator"
            )
        return cells

    def stamp_ns(self, cell: str) -> int | None:
        try:
            time = Decimal(cell.strip())
        except InvalidOperation:
            raise ValueError(f"t is {cell.strip()!r}, not a number of seconds or nanoseconds") from None
        if not time.is_finite():
            return None
        if self._time_unit_ns and time.copy_abs() < 90 * _EPOCH_NS_FROM / self._time_unit_ns:
            return int(time * self._time_unit_ns)
        nanoseconds = time.copy_abs() >= _SECONDS_BELOW
        if nanoseconds and not _EPOCH_NS_FROM <= time < 90 * _EPOCH_NS_FROM:
            raise ValueError(f"t is {cell.strip()}, which is neither seconds nor epoch nanoseconds")
        if self._nanoseconds is None:
            self._nanoseconds = nanoseconds
        elif nanoseconds != self._nanoseconds:
            raise ValueError("t changes between seconds and nanoseconds")
        return int(time) if nanoseconds else round(time * 1_000_000_000)


def _floats(cells: list[str], names: Sequence[str]) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        for cell, name in zip(cells, names, strict=True):
            if not re.fullmatch(r"(?i)\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)\s*", cell):
                raise ValueError(f"{name} is {cell.strip()[:40]!r}, not a number") from None
        raise


def guarded(text: str) -> str:
    """An id as a cell that a spreadsheet does not take for a formula."""
    return "'" * bool(_FORMULA.match(text)) + text


def _unguarded(cell: str) -> str:
    text = cell.strip()
    return text[1:].strip() if text.startswith("'") and _FORMULA.match(text) else text


def anchor_id_in(cell: str, known: dict[str, str]) -> str:
    name = _unguarded(cell)
    if not name or UNDECODED in name:
        raise ValueError("the anchor's id is empty" if not name else "unknown text encoding; save the file as UTF-8")
    if name not in known:  # one string per id, however many rows; a table of floats writes 7 as 7.0
        known[name] = re.sub(r"^(\d+)\.0+$", r"\1", name)
    return known[name]


def read_table(
    path: Path,
    columns: Sequence[str],
    header: Header | None = None,
    extras: Sequence[str] = (),
    most_rows: int = MAX_BYTES,
    has_gaps: bool = False,
) -> Table:
    """Read the named columns. `t` becomes nanoseconds, `anchor` and its `tag` stay text, and the rest are numbers.

    The name `r*` stands for all the rotors. `extras` are read if they are there. Unless `header` is given, it is looked
    for. With `has_gaps`, an empty cell is NaN.
    """
    timed, has_rotors = "t" in columns, "r*" in columns
    columns = [name.replace("*", "0") for name in columns]
    plain = [name for name in columns if name not in ("t", "anchor")]
    tag_ids: list[str] = []
    stamps, values, anchor_ids, warnings = array("q"), array("d"), [], []
    optional = [*extras, *["tag"] * (timed and "anchor" in columns)]
    known_ids: dict[str, str] = {}
    with open_text(path, MAX_BYTES) as file:
        lines = islice(numbered_lines(file, path), header.line if header else 0, None)
        _, delimiter, names, unit_ns = header or _find_header(lines, path, columns, optional)
        numbers, untimed = _Numbers(unit_ns), 0
        while has_rotors and f"r{len(plain)}" in names:
            plain.append(f"r{len(plain)}")
        plain += [name for name in extras if name in names]
        tag_at = names.index("tag") if "tag" in names and (has_gaps or "tag" in optional) else None
        picks = [names.index(name) for name in ["t"] * timed + plain]
        # A rotor's number in the file need not be ours.
        called = [f"column {index + 1}" for index in picks[timed:]] if has_rotors else plain
        anchor_at = names.index("anchor") if "anchor" in columns else None
        width = max(index for index, name in enumerate(names) if name) + 1
        for number, line in lines:
            if not line.strip(DELIMITERS + '"\n\x00\x1a\u00a0'):
                continue
            cells = split_cells(line, delimiter)
            # A comment, unless it is a whole row that begins with #N/A or the anchor #1.
            if line.lstrip().startswith("#") and (len(cells) < width or line.lstrip()[1:2] in " #"):
                continue
            try:
                if len(cells) < width or (len(cells) > width and "".join(cells[width:]).strip()):
                    hint = "; decimal commas need semicolons between the cells" * (
                        len(cells) > width and delimiter == ","
                    )
                    raise ValueError(f"{len(cells)} cells where {width} are expected{hint}")
                picked = numbers.cleaned([cells[index] for index in picks])
                if has_gaps:
                    picked[1:] = ["nan" if cell.strip().lower() in _NO_VALUE else cell for cell in picked[1:]]
                row, stamp_ns = _floats(picked[timed:], called), numbers.stamp_ns(picked[0]) if timed else 0
                anchor_id = None if anchor_at is None else anchor_id_in(cells[anchor_at], known_ids)
            except ValueError as problem:
                if line.endswith("\n") or not (timed and stamps):
                    raise FileError(f"{path}, line {number}: {problem}") from None
                warnings.append(f"{path}, line {number}: the last line is cut off, and was left out ({problem})")
                continue
            if stamp_ns is None:
                untimed += 1
                continue
            if len(stamps) == most_rows:
                raise FileError(f"{path}, line {number}: more than the limit of {most_rows:,} rows")
            stamps.append(stamp_ns)
            values.extend(row)
            if anchor_id is not None:
                anchor_ids.append(anchor_id)
            if tag_at is not None:
                tag_ids.append(sys.intern(_unguarded(cells[tag_at])))
    if untimed:
        warnings.append(f"{path}: {untimed} rows have no finite time, and were left out")
    return Table(
        np.frombuffer(stamps, np.int64), anchor_ids, np.frombuffer(values).reshape(-1, len(plain)), warnings, tag_ids
    )


def format_time(stamp_ns: int) -> str:
    """Seconds, exactly."""
    seconds, rest_ns = divmod(abs(stamp_ns), 1_000_000_000)
    return f"{'-' * (stamp_ns < 0)}{seconds}.{rest_ns:09d}"
