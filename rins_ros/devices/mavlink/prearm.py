"""Whether an autopilot would arm, and in its own words why not."""

from __future__ import annotations

import struct
from typing import Any

from rins_ros.devices.mavlink.dialect import mavlink

ASK_S = 10.0  # how often it is asked to say
_KEPT_NS, _MOST_KEPT = round(1.2e9 * ASK_S), 6
_PREFIXES = ("PreArm: ", "Arm: ")
# PX4 sends texts only to a ground station. We get events, whose ids are hashes of these names.
_PX4_CHECKS = {
    "accel": "missing no_data not_calibrated",
    "avionics_power": "high low missing redundancy",
    "baro": "missing no_data",
    "battery": "critical disconnected emergency fault low missing unhealthy",
    "cpuload": "too_high",
    "escs": "fault offline telem_missing",
    "estimator": "heading_not_stable hgt_not_stable high_accel_bias high_gyro_bias hor_pos_not_stable "
    "hor_vel_not_stable low_position_accuracy mag_interference missing_data vert_vel_not_stable",
    "failure_detector": "motor pitch roll",
    "gyro": "missing no_data not_calibrated",
    "imu": "accel_inconsistent gyro_inconsistent",
    "mag": "consistency fault missing no_data not_calibrated sys_has_mag_missing",
    "man_control": "kill_engaged rtl_engaged",
    "missing": "fmu_sdcard system_power",
    "modes": "attitude cannot_takeoff global_pos home_position local_alt local_pos manual_control mission "
    "offboard_signal",
    "rc": "dl_no_dllink",
    "system": "flight_term_active no_global_pos no_home_pos safety_button usb_connected",
}
POSITION_MODES = 1 << 2 | 1 << 14  # Position and Offboard, among PX4's modes that a check concerns


def event_id(name: str) -> int:
    """FNV-1a's low 24 bits, under the autopilot's component."""
    number = 0x811C9DC5
    for letter in name.encode():
        number = (number ^ letter) * 0x01000193 & 0xFFFFFFFF
    return number & 0xFFFFFF | 1 << 24


FIRST_EVENT, LAST_EVENT = event_id("commander_arming_check_summary"), event_id("commander_health_summary")
_WORDS = {
    event_id(f"check_{part}_{check}"): f"{'no valid' if part == 'modes' else part} {check}".replace("_", " ")
    for part, checks in _PX4_CHECKS.items()
    for check in checks.split()
}


class Prearm:
    def __init__(self, kind: str) -> None:
        self._kind, self.passes = kind, True  # in its present mode
        self._text = ""
        self._said_ns: dict[str, int] = {}
        self._gathering: list[str] | None = None
        self._failed: list[str] | None = None  # PX4's checks that fail in every mode that flies on a position

    def hear(self, m: Any, now_ns: int) -> None:
        if m.get_type() == "SYS_STATUS":
            bit = mavlink.MAV_SYS_STATUS_PREARM_CHECK
            is_checked = self._kind == "px4" or m.onboard_control_sensors_enabled & bit
            self.passes = not is_checked or bool(m.onboard_control_sensors_health & bit)
        elif m.get_type() == "EVENT":
            self._note_event(m.fields[0], struct.unpack_from("<I", m.fields[-1])[0])
        else:
            self._note_text(m, now_ns)

    def _note_event(self, number: int, modes: int) -> None:
        if number == FIRST_EVENT:
            self._gathering = []
        elif self._gathering is not None and number == LAST_EVENT:
            self._failed, self._gathering = self._gathering, None
        elif self._gathering is not None and modes & POSITION_MODES == POSITION_MODES:
            self._gathering = [*self._gathering, _WORDS.get(number, f"check {number & 0xFFFFFF}")][:_MOST_KEPT]

    def _note_text(self, m: Any, now_ns: int) -> None:
        """A long one comes in chunks."""
        if m.chunk_seq:
            self._said_ns.pop(self._text, None)
        self._text = (self._text[:200] if m.chunk_seq else "") + m.text
        if self._text.startswith(_PREFIXES):
            self._said_ns = dict([*self._said_ns.items(), (self._text, now_ns)][-_MOST_KEPT:])

    def problems(self, now_ns: int) -> list[tuple[bool, str]]:
        """Each with whether it forbids flight."""
        if self.passes:
            return []
        if self._failed == []:
            return [(False, "PX4 will not arm in its present mode; Position needs sticks, and Hold an origin")]
        said = self._failed or [text for text, at_ns in self._said_ns.items() if now_ns - at_ns < _KEPT_NS]
        words = ", ".join(f'"{text}"' for text in dict.fromkeys(said))
        return [(True, f"the autopilot will not arm: {words or 'the ground station shows why'}")]
