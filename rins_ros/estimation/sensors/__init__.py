"""Measurements: a file for each sensor, with its checks, its state blocks, its model and what it learns."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

from rins_ros.estimation.maths.compiler import inlined
from rins_ros.estimation.sensors.sensor import Sensor

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

SENSORS = tuple(sorted(Sensor.__subclasses__(), key=lambda sensor: sensor.name))
KINDS = {sensor.name: kind for kind, sensor in enumerate(SENSORS)}

# Compiled code cannot loop over functions, so the sensors' hooks are chained.
Hook = Callable[..., Any]


def _either(own_kind: int, own: Hook, others: Hook) -> Hook:
    def fuse_reading(kind: int, work: Any, observation: Any, model: Any) -> Any:
        if kind == own_kind:
            return own(work, observation, model)
        return others(kind, work, observation, model)

    return inlined(fuse_reading)


def _last(own: Hook) -> Hook:
    return inlined(lambda kind, work, observation, model: own(work, observation, model))


def _both_drift(first: Hook, second: Hook) -> Hook:
    def drift(work: Any, transition: Any, walk_psd: Any, step: Any, model: Any) -> None:
        first(work, transition, walk_psd, step, model)
        second(work, transition, walk_psd, step, model)

    return inlined(drift)


def _both_steps(first: Hook, second: Hook) -> Hook:
    return inlined(
        lambda work, before, step, model: first(work, before, step, model) + second(work, before, step, model)
    )


def _chain() -> tuple[Hook, Hook, Hook]:
    fuse: Hook | None = None
    drift: Hook = inlined(lambda work, transition, walk_psd, step, model: None)
    each_step: Hook = inlined(lambda work, before, step, model: 0.0)
    for kind, sensor in enumerate(SENSORS):
        if sensor.fuse:
            fuse = _either(kind, sensor.fuse, fuse) if fuse else _last(sensor.fuse)
        if sensor.drift:
            drift = _both_drift(drift, sensor.drift)
        if sensor.each_step:
            each_step = _both_steps(each_step, sensor.each_step)
    assert fuse
    return fuse, drift, each_step


fuse_reading, drift, each_step = _chain()
