"""Where the ranges are in a line: a user's pattern, or a firmware's preset."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from rins_ros.errors import SettingsError
from rins_ros.settings.catalogue import PER_METRE

_NUMBER, _LIST = r"[-+]?\d+(?:\.\d+)?", r"[-+\w.]+(?:[,; \t]+[-+\w.]+)*"
# The bounds keep a field from matching a part of a longer one.
_FIELDS = {
    "id": r"(?P<id>\w+)(?!\w)",
    "tag": r"(?P<tag>\w+)(?!\w)",
    "range": rf"(?P<range>{_NUMBER})(?![\d.])",
    "ranges": rf"(?P<ranges>{_LIST})",
    "ids": rf"(?P<ids>{_LIST})",
    "*": ".*?",
}
_FIELD = re.compile(r"\{(\w+|\*)\}")


@dataclass(frozen=True)
class Pattern:
    expression: re.Pattern[str]
    unit: str = "m"

    def ranges(self, line: str) -> Iterator[tuple[str, str, float]]:
        """The tag, the anchor and metres, as often as it fits. Raises ValueError for a line that is damaged."""
        for match in self.expression.finditer(line):
            found = {name: text for name, text in match.groupdict().items() if text is not None}
            values = re.split(r"[,;\s]+", found.get("ranges", found.get("range", "")).strip())
            ids = re.split(r"[,;\s]+", found["ids"].strip()) if "ids" in found else map(str, range(len(values)))
            for anchor_id, value in zip(ids if "ranges" in found else [found.get("id", "")], values, strict=True):
                if anchor_id != "-1":
                    yield found.get("tag", ""), anchor_id, float(value) / PER_METRE[self.unit]


def _from_template(template: str) -> str:
    parts = _FIELD.split(template.strip())
    for name in (name for name in parts[1::2] if name not in _FIELDS):
        raise SettingsError(f"radio.pattern: {{{name}}} is none of {', '.join(f'{{{field}}}' for field in _FIELDS)}")
    texts = [r"\s+".join(map(re.escape, re.split(r"\s+", text))) for text in parts[::2]]
    fields = [r"\s*" + _FIELDS[name] for name in parts[1::2]]
    return r"(?<![\w.])" + "".join(text + field for text, field in zip(texts, [*fields, ""], strict=True))


def own_pattern(text: str, unit: str) -> Pattern:
    """A line with fields such as {range} in it, or a regular expression with groups of those names."""
    try:
        expression = re.compile(text if "(?P<" in text else _from_template(text), re.ASCII)
    except re.error as error:
        raise SettingsError(f"radio.pattern cannot be read: {error}") from None
    names = expression.groupindex.keys()
    if len(names & {"range", "ranges"}) != 1 or not names <= _FIELDS.keys():
        raise SettingsError(
            f"radio.pattern needs {{range}} or {{ranges}}, as in 'from {{id}}: {{range}} m', not {text!r}"
        )
    return Pattern(expression, unit)


def _preset(expression: str, unit: str = "m") -> Pattern:
    return Pattern(re.compile(expression, re.ASCII), unit)


_HEX, _METRES = "(?P<id>[0-9A-F]{1,4})", r"(?P<range>-?\d{1,3}\.\d\d)"
_SLOTS = r",range:\((?P<ranges>-?\d+(?:,-?\d+){3,7})\)(?=,)(?:,rssi:\([-\d.,]*\))?(?:,ancid:\((?P<ids>[-\d,]+)\))?$"
# docs/radios.md names the firmware of each. No line has a checksum, so they are strict.
PRESETS = {
    "dw1000": _preset(rf"^from: {_HEX}\t Range: {_METRES} m\t RX power: \S+ dBm$"),
    "dw1000_csv": _preset(rf"^{_HEX}, ?{_METRES}$"),
    "dw3000": _preset(rf"^DIST: {_METRES} m$"),
    "dw3000_multi": _preset(r"^T(?P<tag>\d+),mask:[0-9A-F]+,seq:-?\d+,beacon:\d+" + _SLOTS, "cm"),
    "dw3000_dstwr": _preset(r"(?<=\t)(?P<id>\d+)\t(?P<range>-?\d+\.\d{3}) m(?=\t|$)"),
    "mauwb": _preset(r"^AT\+RANGE=tid:(?P<tag>\d+),mask:[0-9A-Fa-f]+,seq:\d+" + _SLOTS, "cm"),
    "qorvo": _preset(
        r'\[mac_address=0x(?P<id>[0-9a-f]{4}), status="SUCCESS", distance\[cm\]=(?P<range>-?\d+)[],]', "cm"
    ),
    "qorvo_json": _preset(r'\{"Addr":"0x(?P<id>[0-9a-f]{4})","Status":"Ok","D_cm":(?P<range>-?\d+)[},]', "cm"),
}
