"""Checks and calibrates what the aiding sensors send, and lays it out for the filter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rins_ros.estimation import aiding
from rins_ros.estimation.algebra import rotation_from_rpy
from rins_ros.settings import Settings

_NOWHERE = (0.0, 0.0, 0.0)


class Rejected(Exception):  # noqa: N818 - an everyday event in flight
    """A sample that cannot be used. The message is the name of its counter."""


class Reading(NamedTuple):
    """One measurement. Readings sort by time, then alike whatever their order of arrival."""

    stamp_ns: int  # time offset applied
    sensor: str
    anchor_id: str
    kind: float
    variance: float
    value: Sequence[float]
    reference: Sequence[float]


def _checked(value: float, low: float, high: float, single: bool = False) -> float:
    """`single` rounds as sensor_msgs/Range does, so that the node and a replay agree exactly."""
    if not math.isfinite(value):
        raise Rejected("not_finite")
    if value < 0.0:
        raise Rejected("negative")
    if not low <= value <= high:
        raise Rejected("out_of_range")
    return float(np.float32(value)) if single else float(value)


class Sensors:
    """Each method takes a sample as the sensor sent it, and returns a Reading or raises Rejected."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._anchors = {
            name: (
                position,
                settings.get(f"range.biases.{name}") or 0.0,
                (settings.get(f"range.sigmas.{name}") or settings["range.sigma"]) ** 2,
            )
            for name, position in settings.anchors.items()
        }
        self._range_max_m = settings["range.max"]
        self.offsets_ns = {
            sensor: round(settings[f"{sensor}.time_offset"] * 1e9)
            for sensor in ("imu", "range", "mag", "height", "pressure")
        }
        soft_iron = np.reshape(settings["mag.soft_iron"], (3, 3))
        self._mag_matrix = (rotation_from_rpy(*settings["mag.rotation"]) @ soft_iron).tolist()
        self._hard_iron, self._mag_variance = settings["mag.hard_iron"], settings["mag.sigma"] ** 2
        self._mag_kind = aiding.HEADING if settings["mag.fusion"] == "heading" else aiding.FIELD
        self._field: Sequence[float] | None = (1.0, 0.0, 0.0) if self._mag_kind == aiding.HEADING else None
        self.learn_field(settings["mag.field"])
        self._first_pressure_pa: float | None = None

    def learn_field(self, field_world: Sequence[float] | None) -> None:
        if field_world:
            self._field = tuple(part / math.hypot(*field_world) for part in field_world)

    def range(self, stamp_ns: int, anchor_id: str, range_m: float) -> Reading:
        if anchor_id not in self._anchors:
            raise Rejected("unknown_anchor")
        position, bias_m, variance = self._anchors[anchor_id]
        value = _checked(range_m, 1e-6, self._range_max_m, single=True) - bias_m
        stamp_ns += self.offsets_ns["range"]
        return Reading(stamp_ns, "range", anchor_id, aiding.RANGE, variance, (value, 0.0, 0.0), position)

    def mag(self, stamp_ns: int, field: Sequence[float]) -> Reading:
        _checked(math.hypot(*field), 1e-15, 1e15)
        x, y, z = (float(a) - b for a, b in zip(field, self._hard_iron, strict=True))
        field_body = tuple(row[0] * x + row[1] * y + row[2] * z for row in self._mag_matrix)
        _checked(math.hypot(*field_body), 1e-15, math.inf)
        stamp_ns += self.offsets_ns["mag"]
        return Reading(stamp_ns, "mag", "", self._mag_kind, self._mag_variance, field_body, self._field or _NOWHERE)

    def height(self, stamp_ns: int, height_m: float) -> Reading:
        value = (_checked(height_m, self._settings["height.min"], 200.0, single=True), 0.0, 0.0)
        floor = self._settings["volume.min"] or _NOWHERE
        variance = self._settings["height.sigma"] ** 2
        return Reading(stamp_ns + self.offsets_ns["height"], "height", "", aiding.RANGEFINDER, variance, value, floor)

    def pressure(self, stamp_ns: int, pressure_pa: float) -> Reading:
        pressure_pa = _checked(pressure_pa, 30e3, 120e3)
        self._first_pressure_pa = self._first_pressure_pa or pressure_pa
        # The scale height of air at 15 °C; indoors the error of that is centimetres.
        value = (8434.5 * math.log(self._first_pressure_pa / pressure_pa), 0.0, 0.0)
        variance = self._settings["pressure.sigma"] ** 2
        stamp_ns += self.offsets_ns["pressure"]
        return Reading(stamp_ns, "pressure", "", aiding.BAROMETER, variance, value, _NOWHERE)
