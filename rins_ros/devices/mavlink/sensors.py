"""An autopilot's sensor messages as samples, in SI units and forward-left-up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rins_ros.devices.frames import flipped
from rins_ros.devices.mavlink.dialect import mavlink
from rins_ros.flow_rates import from_angles, from_rates

_MILLI_G_M_S2, _GAUSS_T = 9.80665e-3, 1e-4
_SAME_NS = 200_000_000  # at rest a new reading may well be the same
_PATIENCE_NS, _GAP_NS = 1_000_000_000, 100_000_000
_IMU_BITS, _FIELD_BITS, _PRESSURE_BIT = 0x3F, 0x1C0, 0x200
MESSAGES = (
    "RAW_IMU", "SCALED_IMU", "HIGHRES_IMU", "SCALED_PRESSURE", "DISTANCE_SENSOR", "ESC_STATUS", "ESC_TELEMETRY_1_TO_4",
    "OPTICAL_FLOW", "OPTICAL_FLOW_RAD",
)  # fmt: skip


class Sample(NamedTuple):
    stream: str
    time_ns: int | None  # on the autopilot's clock, where the message has a time
    values: Sequence[float]


class Sensors:
    """One kind of IMU message is kept to, as two would double every sample.

    PX4 takes its filter's biases off HIGHRES_IMU, which feeds our pose back into our input. SCALED_IMU has them.
    PX4 also skips the samples that are not asked for, so all are, and `averaged` of them make one.
    """

    def __init__(self, kind: str, imu_message: str = "") -> None:
        self._best = imu_message or ("SCALED_IMU" if kind == "px4" else "RAW_IMU")
        self._best_ns: int | None = None
        self._block: list[Sequence[float]] = []
        self._block_ns = self._imu_ns = 0
        self._has_own_pressure = False
        self._newest: dict[str, tuple[Sequence[float], int]] = {}
        self.averaged, self.imu_count = 1, 0

    def read(self, message: Any) -> Iterator[Sample]:
        kind, m = message.get_type(), message
        if kind == self._best == "SCALED_IMU":
            yield from self._scaled(m)
        elif kind in ("HIGHRES_IMU", self._best) and m.id == 0:
            yield from self._highres(m) if kind == "HIGHRES_IMU" else self._raw(m)
        elif kind == "SCALED_PRESSURE" and not self._has_own_pressure:
            yield Sample("pressure", m.time_boot_ms * 1_000_000, (100.0 * m.press_abs,))
        elif kind == "DISTANCE_SENSOR" and m.orientation == mavlink.MAV_SENSOR_ROTATION_PITCH_270:
            is_valid = m.min_distance < m.current_distance < m.max_distance and m.signal_quality != 1
            yield Sample("height", m.time_boot_ms * 1_000_000, (0.01 * m.current_distance if is_valid else math.inf,))
        elif kind == "ESC_STATUS" and m.fields[-1] == 0:
            yield Sample("rotors", m.fields[0] * 1000, radians_per_s(m.fields[1:5]))
        elif kind == "ESC_TELEMETRY_1_TO_4":
            yield Sample("rotors", None, radians_per_s(m.rpm))
        elif kind == "OPTICAL_FLOW_RAD":  # stamped at the span's end
            values = from_angles(m.integrated_x, -m.integrated_y, m.integration_time_us, m.quality)
            yield Sample("flow", 1000 * m.time_usec - 500 * m.integration_time_us, values)
        elif kind == "OPTICAL_FLOW":  # ArduPilot's time_usec may hold milliseconds
            time_ns = min((m.time_usec * unit for unit in (1000, 1_000_000)), key=lambda ns: abs(ns - self._imu_ns))
            yield from self._if_new("flow", time_ns, from_rates(m.flow_rate_x, -m.flow_rate_y, m.quality))

    def _highres(self, m: Any) -> Iterator[Sample]:
        time_ns = m.time_usec * 1000
        if m.fields_updated & _FIELD_BITS:
            field = m.xmag, m.ymag, m.zmag
            # Older ArduPilot's is a million times too large.
            yield from self._if_new(
                "mag", time_ns, flipped(field, _GAUSS_T * (1e-6 if math.hypot(*field) > 1e3 else 1.0))
            )
        if m.fields_updated & _PRESSURE_BIT:
            self._has_own_pressure = True
            # Older PX4's is in Pa.
            yield Sample("pressure", time_ns, (m.abs_pressure * (100.0 if m.abs_pressure < 2e3 else 1.0),))
        self._best_ns = time_ns if self._best_ns is None else self._best_ns
        is_wanted = self._best == "HIGHRES_IMU" or abs(time_ns - self._best_ns) > _PATIENCE_NS
        if m.fields_updated & _IMU_BITS and is_wanted:
            self.imu_count += 1
            yield Sample("imu", time_ns, (*flipped((m.xgyro, m.ygyro, m.zgyro)), *flipped((m.xacc, m.yacc, m.zacc))))

    def _scaled(self, m: Any) -> Iterator[Sample]:
        time_ns = m.time_boot_ms * 1_000_000
        if time_ns == self._imu_ns:  # sent again for a new field, which is not calibrated
            return
        if abs(time_ns - self._imu_ns) > _GAP_NS:
            self._block, self._block_ns = [], 0
        self._best_ns = self._imu_ns = time_ns
        self.imu_count += 1
        # PX4 rounds towards zero.
        self._block.append([n + 0.5 * ((n > 0) - (n < 0)) for n in (m.xgyro, m.ygyro, m.zgyro, m.xacc, m.yacc, m.zacc)])
        self._block_ns += time_ns
        if (count := len(self._block)) >= self.averaged:
            sums, time_ns = [sum(axis) for axis in zip(*self._block, strict=True)], self._block_ns // count
            self._block, self._block_ns = [], 0
            yield Sample("imu", time_ns, (*flipped(sums, 1e-3 / count), *flipped(sums[3:], _MILLI_G_M_S2 / count)))

    def _raw(self, m: Any) -> Iterator[Sample]:
        self._best_ns = self._imu_ns = m.time_usec * 1000
        self.imu_count += 1
        yield from self._if_new("mag", m.time_usec * 1000, flipped((m.xmag, m.ymag, m.zmag), 1e-3 * _GAUSS_T))
        gyro, accel = flipped((m.xgyro, m.ygyro, m.zgyro), 1e-3), flipped((m.xacc, m.yacc, m.zacc), _MILLI_G_M_S2)
        yield Sample("imu", m.time_usec * 1000, (*gyro, *accel))

    def _if_new(self, stream: str, time_ns: int, values: Sequence[float]) -> Iterator[Sample]:
        """ArduPilot repeats its last field and its last flow, and sends zeros without a compass."""
        before, before_ns = self._newest.get(stream, ((), 0))
        if (any(values) or stream != "mag") and (values != before or time_ns - before_ns > _SAME_NS):
            self._newest[stream] = values, time_ns
            yield Sample(stream, time_ns, values)


def radians_per_s(rpm: Sequence[float]) -> list[float]:
    return [abs(turns) * math.tau / 60.0 for turns in rpm]
