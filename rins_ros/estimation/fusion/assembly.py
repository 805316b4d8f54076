"""The sensors that the settings ask for, and the layout of their state."""

from __future__ import annotations

from collections.abc import Mapping

from rins_ros.estimation.filter import core
from rins_ros.estimation.filter.blocks import Layout
from rins_ros.estimation.sensors import SENSORS
from rins_ros.estimation.sensors.sensor import Sensor
from rins_ros.settings import Settings


def assemble(settings: Settings) -> tuple[Mapping[str, Sensor], Layout]:
    sensors = {sensor.name: sensor(settings) for sensor in SENSORS}
    parts = {name: sensor.declare() for name, sensor in sensors.items()}
    if not settings["filter.robust"]:  # nothing would read the signatures
        parts = {name: part._replace(modes=()) for name, part in parts.items()}
    return sensors, Layout({"core": core.declare(settings), **parts})
