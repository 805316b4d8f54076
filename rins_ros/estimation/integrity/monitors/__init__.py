"""A file for each kind of fault. The node's diagnostics and the report both show what these find."""

import pkgutil
from importlib import import_module

from rins_ros.estimation.integrity.monitors.monitor import Monitor

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

MONITORS = tuple(sorted(Monitor.__subclasses__(), key=lambda monitor: monitor.order))
