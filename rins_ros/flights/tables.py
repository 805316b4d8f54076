"""CSV as people and spreadsheets save it. What is ambiguous is refused, with its line."""

from __future__ import annotations

import csv
import re
from array import array
from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from rins_ros.errors import FileError
from rins_ros.estimation.maths.vectors import Array
from rins_ros.flights import spellings
from rins_ros.textfiles import UNDECODED, open_text

MAX_BYTES, MAX_LINE, MAX_TITLE_LINES = 2_000_000_000, 65_536, 50
_DELIMITERS = ",;\t| "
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


def _lines(file: TextIO, path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), start=1):
        if len(line) == MAX_LINE:
            raise FileError(f"{path}, line {number}: longer than the limit of {MAX_LINE:,} characters")
        yield number, line


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def _find_header(
    lines: Iterator[tuple[int, str]], path: Path, columns: Sequence[str], optional: Sequence[str]
) -> tuple[str, list[str], int]:
    """The delimiter, our names for the cells, and the time's unit if the header gives it."""
    closest: tuple[int, list[str]] = (1, list(columns))
    for number, line in lines:
        for delimiter in _DELIMITERS:
            cells = [cell.strip().strip("#%\ufeff' ").lower() for cell in _split(line.lstrip("# "), delimiter)]
            names, doubts = spellings.renamed(cells[:_MOST_COLUMNS], [*columns, *optional])
            names += cells[_MOST_COLUMNS:]
            missing = [column for column in columns if column not in names]
            if not missing:
                doubts += [
                    f"two columns are named {column}" for column in (*columns, *optional) if names.count(column) > 1
                ]
                if doubts:
                    raise FileError(f"{path}, line {number}: {doubts[0]}")
                return delimiter, names, spellings.time_unit_ns(cells, names.index("t")) if "t" in columns else 0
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


def _anchor_id(cell: str, known: dict[str, str]) -> str:
    name = cell.strip()
    if not name or UNDECODED in name:
        raise ValueError("the anchor's id is empty" if not name else "unknown text encoding; save the file as UTF-8")
    if name not in known:  # one string per id, however many rows; a table of floats writes 7 as 7.0
        known[name] = re.sub(r"^(\d+)\.0+$", r"\1", name)
    return known[name]


def read_table(path: Path, columns: Sequence[str], headerless: bool = False, extras: Sequence[str] = ()) -> Table:
    """Read the named columns. `t` becomes nanoseconds, `anchor` and its `tag` stay text, and the rest are numbers.

    A last name with a star, as in `r*`, stands for r0, r1 and as many as follow. `extras` are read if they are there.
    """
    timed, stem = "t" in columns, columns[-1].removesuffix("*") if columns[-1].endswith("*") else ""
    columns = [name.replace("*", "0") for name in columns]
    plain = [name for name in columns if name not in ("t", "anchor")]
    tag_ids: list[str] = []
    stamps, values, anchor_ids, warnings = array("q"), array("d"), [], []
    optional = [f"{stem}{i}" for i in range(1, 16)] if stem else [*extras, *["tag"] * (timed and "anchor" in columns)]
    known_ids: dict[str, str] = {}
    with open_text(path, MAX_BYTES) as file:
        lines = _lines(file, path)
        delimiter, names, unit_ns = (
            (" ", list(columns), 0) if headerless else _find_header(lines, path, columns, optional)
        )
        numbers, untimed = _Numbers(unit_ns), 0
        while stem and f"{stem}{len(plain)}" in names:
            plain.append(f"{stem}{len(plain)}")
        plain += [name for name in extras if name in names]
        tag_at = names.index("tag") if "tag" in names and {"t", "anchor"} <= set(columns) else None
        picks = [names.index(name) for name in ["t"] * timed + plain]
        anchor_at = names.index("anchor") if "anchor" in columns else None
        width = max(index for index, name in enumerate(names) if name) + 1
        for number, line in lines:
            if not line.strip(_DELIMITERS + '"\n\x00\x1a\u00a0'):
                continue
            cells = _split(line, delimiter)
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
                row, stamp_ns = _floats(picked[timed:], plain), numbers.stamp_ns(picked[0]) if timed else 0
                anchor_id = None if anchor_at is None else _anchor_id(cells[anchor_at], known_ids)
            except ValueError as problem:
                if line.endswith("\n") or not (timed and stamps):
                    raise FileError(f"{path}, line {number}: {problem}") from None
                warnings.append(f"{path}, line {number}: the last line is cut off, and was left out ({problem})")
                continue
            if stamp_ns is None:
                untimed += 1
                continue
            stamps.append(stamp_ns)
            values.extend(row)
            if anchor_id is not None:
                anchor_ids.append(anchor_id)
            if tag_at is not None:
                tag_ids.append(known_ids.setdefault(cells[tag_at].strip(), cells[tag_at].strip()))
    if untimed:
        warnings.append(f"{path}: {untimed} rows have no finite time, and were left out")
    return Table(
        np.frombuffer(stamps, np.int64), anchor_ids, np.frombuffer(values).reshape(-1, len(plain)), warnings, tag_ids
    )


def format_time(stamp_ns: int) -> str:
    """Seconds, exactly."""
    seconds, rest_ns = divmod(abs(stamp_ns), 1_000_000_000)
    return f"{'-' * (stamp_ns < 0)}{seconds}.{rest_ns:09d}"
