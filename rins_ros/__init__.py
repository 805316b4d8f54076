"""Range-assisted inertial navigation for quadrotors. The names in `__all__` are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rins_ros import extras as _extras

_extras.use()

if TYPE_CHECKING:
    from rins_ros.errors import RinsError
    from rins_ros.estimation.estimate import Estimate, Status
    from rins_ros.estimation.estimator import Estimator
    from rins_ros.estimation.filter.phases import Phase
    from rins_ros.estimation.integrity.faults import Fault
    from rins_ros.estimation.observability.advice import Advice
    from rins_ros.estimation.observability.scenarios import Scenario
    from rins_ros.planning.analysis import observability_along
    from rins_ros.settings import Settings
    from rins_ros.settings.files import load_settings

__all__ = [
    "Advice",
    "Estimate",
    "Estimator",
    "Fault",
    "Phase",
    "RinsError",
    "Scenario",
    "Settings",
    "Status",
    "load_settings",
    "observability_along",
]

_HOMES = {
    "Advice": "estimation.observability.advice",
    "Estimate": "estimation.estimate",
    "Estimator": "estimation.estimator",
    "Fault": "estimation.integrity.faults",
    "Phase": "estimation.filter.phases",
    "RinsError": "errors",
    "Scenario": "estimation.observability.scenarios",
    "Settings": "settings",
    "Status": "estimation.estimate",
    "load_settings": "settings.files",
    "observability_along": "planning.analysis",
}


def __getattr__(name: str) -> Any:
    # On first use, so that the bridge and the launch files do not wait for Numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
