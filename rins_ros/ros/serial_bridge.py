"""`serial_bridge`: the ranges that a board prints as text, on uwb/range."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rins_ros.devices.serial_port import plugged_ports
from rins_ros.devices.text_radio.link import TextLink
from rins_ros.devices.text_radio.patterns import PRESETS, Pattern, own_pattern
from rins_ros.errors import SettingsError
from rins_ros.ros.radio_output import serve
from rins_ros.ros.runtime import declared, running
from rins_ros.settings.catalogue import SERIAL_PARAMETERS


def pattern_from(values: Mapping[str, Any]) -> Pattern:
    preset = values["radio.preset"].lower()
    if preset in PRESETS:
        return PRESETS[preset]
    if preset or not values["radio.pattern"]:
        wrong = f", not {preset!r}" * bool(preset)
        raise SettingsError(f"set radio.pattern, or radio.preset to one of {', '.join(PRESETS)}{wrong}")
    return own_pattern(values["radio.pattern"], values["radio.unit"])


def run(argv: Sequence[str]) -> None:
    with running("serial_bridge", argv) as (node, given):
        values = declared(node, given, SERIAL_PARAMETERS)
        pattern = pattern_from(values)
        if not values["port"]:  # a guess could take the autopilot's
            raise SettingsError(
                f"set port to the board's serial port; plugged in: {', '.join(plugged_ports()) or 'none'}"
            )
        link = TextLink(values["port"], values["radio.baud"], pattern, values["radio.anchor"], values["record"])
        serve(node, link, values)
