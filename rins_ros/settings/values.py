"""A checked, immutable set of parameter values."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from rins_ros.errors import SettingsError
from rins_ros.settings.catalogue import BRIDGE_PARAMETERS, PARAMETERS
from rins_ros.settings.parameter import Parameter

PER_ANCHOR = "<id>"
MOST_TAGS, MOST_ANCHORS = 4, 1000
_ROS_OWN = ("use_sim_time", "start_type_description_service")
_KNOWN = {parameter.name: parameter for parameter in (*PARAMETERS, *BRIDGE_PARAMETERS)}
_FAMILIES = tuple(name.removesuffix(PER_ANCHOR) for name in _KNOWN if name.endswith(PER_ANCHOR))


def belongs_to_ros(name: str) -> bool:
    """Whether every ROS node has this parameter, so that a shared file may set it."""
    return name in _ROS_OWN or name.startswith("qos_overrides.")


def canonical_name(name: str) -> str:
    """In lower case, but for an anchor's id."""
    for family in _FAMILIES:
        if name.lower().startswith(family):
            return family + name[len(family) :]
    return name.lower()


def find_parameter(name: str) -> Parameter:
    """The definition behind `name`; for an unknown name, an error that suggests the nearest."""
    family = next((family for family in _FAMILIES if name.startswith(family) and name != family), None)
    parameter = _KNOWN.get(family + PER_ANCHOR if family else name)
    if parameter is None:
        nearest = difflib.get_close_matches(name, _KNOWN, n=1)
        hint = f"; did you mean {nearest[0]}?" if nearest else ""
        raise SettingsError(f"unknown parameter {name}{hint}")
    return parameter


def checked(name: str, value: Any) -> Any:
    return value if belongs_to_ros(name) else find_parameter(name).check(name, value)


def flatten(values: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested or dotted names, as dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        entries = flatten(value, name + ".") if isinstance(value, Mapping) else {name: value}
        for twice in entries.keys() & flat.keys():
            raise SettingsError(f"{twice} is set twice")
        flat.update(entries)
    return flat


class Settings(Mapping[str, Any]):
    """The defaults, overridden by each of `layers` in turn. Names are nested or dotted."""

    def __init__(self, *layers: Mapping[str, Any]) -> None:
        self._values = {p.name: p.default for p in PARAMETERS if not p.name.endswith(PER_ANCHOR)}
        self._given: set[str] = set()
        for layer in layers:
            if isinstance(layer, Settings):
                self._values |= layer._values
                self._given = self._given - layer._values.keys() | layer._given
                continue
            for name, value in flatten(layer).items():
                # One file may serve the bridge too.
                if not belongs_to_ros(name) and find_parameter(name) not in BRIDGE_PARAMETERS:
                    self._values[name] = checked(name, value)
                    self._given.add(name)
        self._check_together()

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @property
    def anchors(self) -> dict[str, tuple[float, float, float]]:
        """Anchor positions in the world frame, sorted by id."""
        return self._family("anchors.")

    @property
    def tags(self) -> dict[str, tuple[float, float, float]]:
        """Antenna positions in the body frame, sorted by id; none for a single tag at `tag.offset`."""
        return self._family("tags.")

    def _family(self, prefix: str) -> dict[str, Any]:
        named = sorted((name, value) for name, value in self._values.items() if name.startswith(prefix))
        return {name.removeprefix(prefix): value for name, value in named if value is not None}

    def is_set(self, name: str) -> bool:
        """Whether a layer gave this value. Some are learned in flight unless they are set."""
        return name in self._given and self._values[name] is not None

    def with_anchors(self, anchor_ids: Iterable[str]) -> Settings:
        """A copy that keeps only these anchors."""
        kept, known = set(anchor_ids), self.anchors
        for missing in sorted(kept - known.keys()):
            raise SettingsError(f"there is no anchor {missing!r}; the anchors are {', '.join(known)}")
        return Settings(self, {f"anchors.{name}": None for name in known.keys() - kept})

    def changed(self) -> dict[str, Any]:
        """The values that differ from the defaults, or that are set where they would else be learned."""
        pairs = ((name, value, find_parameter(name)) for name, value in self._values.items())
        return {name: value for name, value, p in pairs if value != p.default or (p.learned and self.is_set(name))}

    def _check_together(self) -> None:
        low, high = self["volume.min"], self["volume.max"]
        if low and high and any(a >= b for a, b in zip(low, high, strict=True)):
            raise SettingsError(f"volume.min {list(low)} must lie below volume.max {list(high)}")
        if len(self.anchors) > MOST_ANCHORS:
            raise SettingsError(f"anchors.<id> names {len(self.anchors):,} anchors; the limit is {MOST_ANCHORS:,}")
        if len(self.tags) > MOST_TAGS:
            raise SettingsError(f"tags.<id> names {len(self.tags)} tags; at most {MOST_TAGS} can be used")
        field = self["mag.field"]
        if field and np.hypot(field[0], field[1]) <= 0.01 * abs(field[2]):
            raise SettingsError("mag.field needs a horizontal part to give a heading")
        if np.linalg.det(np.reshape(self["mag.soft_iron"], (3, 3))) <= 1e-9:
            raise SettingsError("mag.soft_iron must have a positive determinant")
        if self["frames.map"] == self["frames.body"]:
            raise SettingsError("frames.map and frames.body must differ")
