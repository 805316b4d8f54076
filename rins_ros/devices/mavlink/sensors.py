"""An autopilot's sensor messages as samples, in SI units and forward-left-up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rins_ros.devices.frames import flipped
from rins_ros.devices.mavlink.dialect import mavlink

_MILLI_G_M_S2, _GAUSS_T = 9.80665e-3, 1e-4
_SAME_FIELD_NS = 200_000_000  # at rest a new reading may well be the same
_IMU_BITS, _FIELD_BITS, _PRESSURE_BIT = 0x3F, 0x1C0, 0x200


class Sample(NamedTuple):
    stream: str
    time_ns: int | None  # on the autopilot's clock, where the message has a time
    values: Sequence[float]


class Sensors:
    """The first kind of IMU message that comes is kept to, as two would double every sample."""

    def __init__(self) -> None:
        self._imu_kind, self._has_own_pressure = "", False
        self._field: Sequence[float] = ()
        self._field_ns = 0

    def read(self, message: Any) -> Iterator[Sample]:
        kind, m = message.get_type(), message
        if kind in ("HIGHRES_IMU", "RAW_IMU") and m.id == 0 and self._imu_kind in ("", kind):
            self._imu_kind = kind
            yield from self._highres(m) if kind == "HIGHRES_IMU" else self._raw(m)
        elif kind == "SCALED_PRESSURE" and not self._has_own_pressure:
            yield Sample("pressure", m.time_boot_ms * 1_000_000, (100.0 * m.press_abs,))
        elif kind == "DISTANCE_SENSOR" and m.orientation == mavlink.MAV_SENSOR_ROTATION_PITCH_270:
            is_valid = m.min_distance < m.current_distance < m.max_distance and m.signal_quality != 1
            yield Sample("height", m.time_boot_ms * 1_000_000, (0.01 * m.current_distance if is_valid else math.inf,))
        elif kind == "ESC_TELEMETRY_1_TO_4":
            yield Sample("rotors", None, radians_per_s(m.rpm))

    def _highres(self, m: Any) -> Iterator[Sample]:
        time_ns = m.time_usec * 1000
        if m.fields_updated & _FIELD_BITS:
            field = m.xmag, m.ymag, m.zmag
            # Older ArduPilot's is a million times too large.
            yield from self._if_new(time_ns, flipped(field, _GAUSS_T * (1e-6 if math.hypot(*field) > 1e3 else 1.0)))
        if m.fields_updated & _PRESSURE_BIT:
            self._has_own_pressure = True
            yield Sample(
                "pressure", time_ns, (m.abs_pressure * (100.0 if m.abs_pressure < 2e3 else 1.0),)
            )  # PX4's is in Pa
        if m.fields_updated & _IMU_BITS:
            yield Sample("imu", time_ns, (*flipped((m.xgyro, m.ygyro, m.zgyro)), *flipped((m.xacc, m.yacc, m.zacc))))

    def _raw(self, m: Any) -> Iterator[Sample]:
        yield from self._if_new(m.time_usec * 1000, flipped((m.xmag, m.ymag, m.zmag), 1e-3 * _GAUSS_T))
        gyro, accel = flipped((m.xgyro, m.ygyro, m.zgyro), 1e-3), flipped((m.xacc, m.yacc, m.zacc), _MILLI_G_M_S2)
        yield Sample("imu", m.time_usec * 1000, (*gyro, *accel))

    def _if_new(self, time_ns: int, field: Sequence[float]) -> Iterator[Sample]:
        """ArduPilot repeats the field with each IMU sample, and sends zeros without a compass."""
        if any(field) and (field != self._field or time_ns - self._field_ns > _SAME_FIELD_NS):
            self._field, self._field_ns = field, time_ns
            yield Sample("mag", time_ns, field)


def radians_per_s(rpm: Sequence[float]) -> list[float]:
    return [abs(turns) * math.tau / 60.0 for turns in rpm]
