"""`rins list`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable

from rins_ros.settings.catalogue import BRIDGE_PARAMETERS, PARAMETERS
from rins_ros.settings.files import format_value
from rins_ros.settings.parameter import Parameter
from rins_ros.simulation.setups import SETUPS


def _table(parameters: Iterable[Parameter]) -> str:
    lines = ["| Name | Default | Unit | Allowed | Meaning |", "|---|---|---|---|---|"]
    for p in parameters:
        allowed = ", ".join(p.choices) if p.high >= 1e7 else f"{p.low:g} to {p.high:g}"
        default = "unset" if p.default is None else f"`{format_value(p.default)}`"
        lines.append(f"| `{p.name}` | {default} | {p.unit} | {allowed} | {p.meaning} |")
    return "\n".join(lines)


def parameter_tables() -> str:
    """As Markdown; docs/parameters.md ends with this."""
    return f"## Estimator and node\n\n{_table(PARAMETERS)}\n\n## Bridge\n\n{_table(BRIDGE_PARAMETERS)}"


def run(arguments: Namespace) -> None:
    if arguments.what == "parameters":
        print(parameter_tables())
    else:
        for setup in SETUPS.values():
            print(f"{setup.name:18}{setup.description}")
