"""The tag's `lec` and `les` lines. They have no checksum, so the grammar is the only guard."""

from __future__ import annotations

import re

_NUMBER = r"-?\d{1,7}\.\d\d"
_ID, _RANGE = r"([0-9A-F]{4})", r"(\d{1,3}\.\d\d)"
_XYZ = rf"{_NUMBER},{_NUMBER},{_NUMBER}"
_FIX = rf"(?:{_XYZ}|-?nan,-?nan,-?nan),\d{{1,3}}"

_LEC_GROUP = re.compile(rf",AN(\d),{_ID},{_XYZ},{_RANGE}")
_LEC = re.compile(rf"DIST,(?P<count>[1-4])(?P<groups>(?:{_LEC_GROUP.pattern}){{1,4}})(?:,POS,{_FIX})?", re.ASCII)
# Newer firmware puts a fourth number in the brackets.
_LES_GROUP = re.compile(rf"{_ID}\[{_XYZ}(?:,\d{{1,3}})?\]={_RANGE}")
_LES = re.compile(
    rf"(?:POS\[{_FIX}\] )?(?P<groups>{_LES_GROUP.pattern}(?: "
    rf"{_LES_GROUP.pattern}){{0,3}})(?: le_us=\d+)?(?: est\[{_FIX}\])?",
    re.ASCII,
)


def parse_ranges(line: str) -> dict[str, float] | None:
    """Metres by anchor id, or None unless the whole line is well formed. A range of 0.00 is left out."""
    if match := _LEC.fullmatch(line):
        groups = _LEC_GROUP.findall(match["groups"])
        if [int(slot) for slot, _, _ in groups] != list(range(int(match["count"]))):
            return None
        pairs = [(anchor_id, value) for _, anchor_id, value in groups]
    elif match := _LES.fullmatch(line):
        pairs = _LES_GROUP.findall(match["groups"])
    else:
        return None
    ranges = {anchor_id: float(value) for anchor_id, value in pairs}
    return {name: range_m for name, range_m in ranges.items() if range_m > 0.0} if len(ranges) == len(pairs) else None
