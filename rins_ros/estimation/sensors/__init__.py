"""Measurements: a file for each sensor, with its checks, its state blocks, its model and what it learns."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any

from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.sensors.sensor import Sensor, ignored

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

SENSORS = tuple(sorted(Sensor.__subclasses__(), key=lambda sensor: sensor.name))
KINDS = {sensor.name: kind for kind, sensor in enumerate(SENSORS)}


def _calling(hook: str, parameters: str, line: str, last: str) -> Callable[..., Any]:
    """A kernel with this line for each sensor that has the hook. Compiled code cannot loop over functions."""
    hooks = {f"hook_{kind}": own for kind, sensor in enumerate(SENSORS) if (own := getattr(sensor, hook))}
    arguments = parameters.removeprefix("kind, ")
    lines = [line.format(kind=name.removeprefix("hook_"), call=f"{name}({arguments})") for name in hooks]
    names = {**hooks, "ignored": ignored, "__name__": __name__}
    exec("\n    ".join([f"def {hook}({parameters}):", "total = 0.0", *lines, last]), names)
    return kernel(names[hook])


drift = _calling("drift", "work, before, transition, walk_psd, step, model", "{call}", "return")
each_step = _calling("each_step", "work, before, step, model", "total += {call}", "return total")
settle = _calling("settle", "work, step, model", "total += {call}", "return total")
fuse_reading = _calling("fuse", "kind, work, seen, model", "if kind == {kind}: return {call}", "return ignored(0.0)")
