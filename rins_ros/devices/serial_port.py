"""The serial port: finding it, opening it, and saying why that failed."""

from __future__ import annotations

import errno

import serial
from serial.tools import list_ports

_SEGGER = 0x1366
READ_TIMEOUT_S = 0.02


class PortError(Exception):
    """The message tells the user what to do."""


def plugged_ports() -> list[str]:
    return sorted(f"{port.device} ({port.description})" for port in list_ports.comports() if port.vid)


def find_port() -> str:
    """A DWM1001 development board's."""
    found = sorted(port.device for port in list_ports.comports() if port.vid == _SEGGER)
    if not found:
        raise PortError(
            "no DWM1001 development board (SEGGER J-Link) is plugged in; check the USB cable, or set the parameter port"
        )
    if len(found) > 1:
        raise PortError(f"several SEGGER J-Links are plugged in ({', '.join(found)}); set the parameter port")
    return str(found[0])


def explain(name: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"{name} does not exist; is the tag plugged in? See /dev/serial/by-id"
    if code in (errno.EACCES, errno.EPERM):
        return f"no permission to open {name}; run `sudo usermod -aG dialout $USER` and log in again"
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{name} is busy; close the terminal program or other bridge that has it, or stop ModemManager"
    return f"{name} cannot be used as a serial port: {error}"


def open_port(name: str, baud: int = 115200) -> serial.Serial:
    """What the driver has buffered is stale, and pyserial discards it."""
    try:
        return serial.Serial(name, baud, timeout=READ_TIMEOUT_S, write_timeout=1.0, exclusive=True)
    except (OSError, ValueError) as error:
        raise PortError(explain(name, error)) from None
