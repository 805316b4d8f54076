"""`dwm1001_bridge`: the tag's ranges on uwb/range."""

from __future__ import annotations

from collections.abc import Sequence

from rins_ros.devices.dwm1001.link import Link
from rins_ros.ros.radio_output import serve
from rins_ros.ros.runtime import declared, running
from rins_ros.settings.catalogue import DWM1001_PARAMETERS


def run(argv: Sequence[str]) -> None:
    with running("dwm1001_bridge", argv) as (node, given):
        values = declared(node, given, DWM1001_PARAMETERS)
        serve(node, Link(values["port"], values["set_update_rate"], values["record"]), values)
