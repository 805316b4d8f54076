"""What data sets, and `rostopic echo -p`, call our columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

# Patterns over a name in lower case, with underscores for punctuation. {} is the column's axis or number.
_SPELLINGS = {
    "t": "(header_)?stamp|time(_?stamp)?|t",
    "anchor": "anchor(_?id)?|to_id|id|(header_)?frame_id|beacon(_id)?",
    "tag": "tag(_?id)?|from_id",
    "range": "range(_m)?|dist(ance)?(_m)?",
    "height": "height|range|dist(ance)?",
    "pressure": "(fluid_)?pressure(_pa)?",
    "thrust": "thrust|wrench_force_z",
    "quality": "(surface_)?quality",
    "w": "(flow(_rate)?|vector|w)_?{}",
    "g": "(angular_velocity|gyro(scope)?|gyr|omega|w|w_rs_s|g)_?{}",
    "a": "(linear_acceleration|accel(erometer|eration)?|acc|a_rs_s|a)_?{}",
    "m": "(magnetic_field|mag(netometer)?|vector|m)_?{}",
    "q": "((pose_){{0,2}}orientation|transform_rotation|quat(ernion)?|q_rs|q)_?{}",
    "": "((pose_){{0,2}}position|transform_translation|pos|p_rs_r|p|t)?_?{}",
}
_OUR_UNITS = {"s", "sec", "m", "pa", "rad_s", "rads", "rad_s_1", "m_s_2", "m_s2", "m_s²", "t", ""}
_ROTORS = (
    r"(r|velocity|rpm|rotor)_?(\d\d?)",
    r"(motor|esc|m|(?:motor|esc|rotor)_(?:rpm|speed))_?(\d\d?)(?:_rpm|_speed)?",
)
NS_PER = {"ns": 1, "us": 1000, "µs": 1000, "ms": 1_000_000}


def _plain(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text).strip("_")


def _parts(cell: str) -> tuple[str, str]:
    """The name and its unit, as in `w_RS_S_x [rad s^-1]` or `time_us`."""
    name, unit = re.fullmatch(r"(?:field\.)?(.*?)\s*(?:[\[(](.*)[\])])?", cell, re.DOTALL).groups("")  # type: ignore[union-attr]
    if timed := re.fullmatch(r"(t|time|timestamp|stamp)_(s|ms|us|ns)", _plain(name)):
        return timed[1], timed[2]
    return _plain(name), _plain(unit)


def _spells(cell: str, column: str) -> bool:
    """A unit that is not ours would pass unnoticed, so such a column is not taken."""
    name, unit = _parts(cell)
    kind, axis = (column, "") if column in _SPELLINGS else (column.rstrip("xyzw"), column.lstrip("gamq"))
    if column in ("wx", "wy"):
        kind, axis = "w", column[1]
    is_ours = unit in _OUR_UNITS or (kind == "t" and unit in NS_PER) or kind in ("m", "thrust")
    return is_ours and bool(re.fullmatch(_SPELLINGS[kind].format(axis), name))


def renamed(cells: Sequence[str], columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """The header with our names for these columns, and what is ambiguous in it. Our own spelling always wins."""
    names, doubts = list(cells), []
    for column in (column for column in columns if column not in cells):
        found = [i for i, cell in enumerate(names) if cell not in columns and _spells(cell, column)]
        stamps = [i for i in found if "header" in cells[i]]
        found = stamps if column == "t" and stamps else found  # beside the stamp, ROS's time is that of reception
        if len(found) > 1:
            doubts.append(f"{' and '.join(cells[i] for i in found)} could each be {column}; rename the right one")
        if found:
            names[found[0]] = column
    return names, doubts


def rotor_columns(cells: Sequence[str]) -> list[int]:
    """Where the rotors are, in the order of their numbers, which may begin anywhere and have gaps."""
    for pattern in _ROTORS:
        matches = ((re.fullmatch(pattern, _parts(cell)[0]), index) for index, cell in enumerate(cells))
        found = sorted((int(match[2]), match[1], index) for match, index in matches if match)
        if len({number for number, *_ in found}) < len(found):  # our own spelling wins
            found = [column for column in found if column[1] == "r"] or found
        for (number, _, first), (other, _, second) in pairwise(found):
            if number == other:
                raise ValueError(f"{cells[first]} and {cells[second]} could each be r{number}; rename the right one")
        if found:
            return [index for *_, index in found]
    return []


def time_unit_ns(cells: Sequence[str], index: int) -> int:
    """Of the time column, where the header says so; else 0."""
    return NS_PER.get(_parts(cells[index])[1], int(any(cell.startswith("field.") for cell in cells)))
