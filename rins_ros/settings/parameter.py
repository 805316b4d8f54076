"""What a parameter is, and how a value is checked against it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from rins_ros.errors import SettingsError

_SWITCH_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Parameter:
    """One setting. Its type is that of `default`; a default of None means an optional number.

    A name that ends in `.<id>` stands for one value per anchor or tag.
    """

    name: str
    default: Any
    unit: str
    meaning: str
    low: float = -1e7
    high: float = 1e7
    length: int = 0
    choices: tuple[str, ...] = ()
    learned: bool = False  # unless it is set, the default is only where learning begins

    def check(self, name: str, value: Any) -> Any:
        """Return `value` in its canonical type, or raise a SettingsError that names `name`."""
        if value is None and self.default is None:
            return None
        if isinstance(self.default, bool):
            return self._switch(name, value)
        if isinstance(self.default, str):
            return self._text(name, value)
        if not self.length:
            return self._number(name, value)
        if isinstance(value, (str, dict)) or not hasattr(value, "__len__"):
            raise SettingsError(f"{name} must be a list of {self.length} numbers, not {value!r}")
        if len(value) != self.length:
            raise SettingsError(f"{name} must hold {self.length} numbers, not {len(value)}")
        return tuple(self._number(name, item) for item in value)

    @staticmethod
    def _switch(name: str, value: Any) -> bool:
        word = str(value).lower()
        if word not in _SWITCH_WORDS:
            raise SettingsError(f"{name} must be true or false, not {value!r}")
        return _SWITCH_WORDS[word]

    def _text(self, name: str, value: Any) -> str:
        if self.choices:
            if str(value).lower() not in self.choices:
                raise SettingsError(f"{name} must be one of {', '.join(self.choices)}, not {value!r}")
            return str(value).lower()
        if not isinstance(value, str) or (self.default and not value):
            raise SettingsError(f"{name} must be text, not {value!r}")
        return value

    def _number(self, name: str, value: Any) -> float:
        try:
            if isinstance(value, bool) or not isinstance(value, (Real, str)):
                raise ValueError(value)
            number = float(value)
        except (ValueError, OverflowError):
            hint = " (write decimals with a point)" if isinstance(value, str) and "," in value else ""
            raise SettingsError(f"{name} must be a number, not {value!r}{hint}") from None
        if not (math.isfinite(number) and self.low <= number <= self.high):
            bounds = f"{self.low:g} and {self.high:g} {self.unit}".strip()
            raise SettingsError(f"{name} must lie between {bounds}, not {value}")
        if isinstance(self.default, int):
            if not number.is_integer():
                raise SettingsError(f"{name} must be a whole number, not {value}")
            return int(number)
        return number
