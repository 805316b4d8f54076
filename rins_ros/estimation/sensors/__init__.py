"""Measurements: a file for each sensor, with its checks, its state blocks, its model and what it learns."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

from rins_ros.estimation.filter.state import Model, Step, Work
from rins_ros.estimation.filter.update import Outcome
from rins_ros.estimation.maths.compiler import inlined, kernel
from rins_ros.estimation.maths.vectors import Array, Vec3
from rins_ros.estimation.sensors.sensor import Observation, Sensor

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
    def drift(work: Any, before: Any, transition: Any, walk_psd: Any, step: Any, model: Any) -> None:
        first(work, before, transition, walk_psd, step, model)
        second(work, before, transition, walk_psd, step, model)

    return inlined(drift)


def _both_steps(first: Hook, second: Hook) -> Hook:
    return inlined(
        lambda work, before, step, model: first(work, before, step, model) + second(work, before, step, model)
    )


def _both_settle(first: Hook, second: Hook) -> Hook:
    return inlined(lambda work, step, model: first(work, step, model) + second(work, step, model))


def _chain() -> tuple[Hook, Hook, Hook, Hook]:
    fuse: Hook | None = None
    drift: Hook = inlined(lambda work, before, transition, walk_psd, step, model: None)
    each_step: Hook = inlined(lambda work, before, step, model: 0.0)
    settle: Hook = inlined(lambda work, step, model: 0.0)
    for kind, sensor in enumerate(SENSORS):
        if sensor.fuse:
            fuse = _either(kind, sensor.fuse, fuse) if fuse else _last(sensor.fuse)
        if sensor.drift:
            drift = _both_drift(drift, sensor.drift)
        if sensor.each_step:
            each_step = _both_steps(each_step, sensor.each_step)
        if sensor.settle:
            settle = _both_settle(settle, sensor.settle)
    assert fuse
    return fuse, drift, each_step, settle


_fuse, _drift, _each_step, _settle = _chain()


# Real calls, as Numba drops stores through a tuple's arrays from a function that it inlines into.
@kernel
def fuse_reading(kind: int, work: Work, seen: Observation, model: Model) -> Outcome:
    return _fuse(kind, work, seen, model)


@kernel
def drift(work: Work, before: Vec3, transition: Array, walk_psd: Array, step: Step, model: Model) -> None:
    _drift(work, before, transition, walk_psd, step, model)


@kernel
def each_step(work: Work, before: Vec3, step: Step, model: Model) -> float:
    return _each_step(work, before, step, model)


@kernel
def settle(work: Work, step: Step, model: Model) -> float:
    return _settle(work, step, model)
