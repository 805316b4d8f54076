"""`rins list`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable

from rins_ros.settings.catalogue import PARAMETERS, PROGRAMS
from rins_ros.settings.files import format_value, shipped_folder
from rins_ros.settings.parameter import Parameter
from rins_ros.simulation.library import SETUPS


def _table(parameters: Iterable[Parameter]) -> str:
    lines = ["| Name | Default | Unit | Allowed | Meaning |", "|---|---|---|---|---|"]
    for p in parameters:
        allowed = ", ".join(p.choices) if p.high >= 1e7 else f"{p.low:g} to {p.high:g}"
        default = "unset" if p.default is None else f"`{format_value(p.default)}`"
        default = f"learned, from {default}" if p.learned else default
        lines.append(f"| `{p.name}` | {default} | {p.unit} | {allowed} | {p.meaning} |")
    return "\n".join(lines)


def parameter_tables() -> str:
    """As Markdown; docs/parameters.md ends with this."""
    groups = {"Estimator and node": PARAMETERS, **{f"`{name}`": own for name, own in PROGRAMS.items()}}
    return "\n\n".join(f"## {title}\n\n{_table(parameters)}" for title, parameters in groups.items())


def run(arguments: Namespace) -> None:
    if arguments.what == "parameters":
        print(parameter_tables())
    elif arguments.what == "configs":
        print(*sorted(shipped_folder().glob("*.yaml")), sep="\n")
    else:
        for setup in SETUPS.values():
            print(f"{setup.name:18}{setup.description}")
