"""`rins montecarlo`."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator

from rins_ros.cli.common import announce_compiling, layers_from
from rins_ros.errors import RinsError
from rins_ros.evaluation.montecarlo import Job, Study, run_studies
from rins_ros.reports.study import TABLE_HEADER, as_json, save_picture, table_row, write_page
from rins_ros.settings import Settings
from rins_ros.simulation.library import SETUPS, find_setup
from rins_ros.staging import staged, write_json

_NINE = [f"scenario-{number}" for number in range(1, 10)]
# Section 4.5 compares the two filters over 50 runs; the other studies run one filter.
_COMPARED = ("circle-three", "circle-two", *(f"scenario-{number}" for number in (1, 3, 4, 5, 6)))
_ONE_FILTER = dict.fromkeys(("circle-mag", "circle-one", *(f"scenario-{number}" for number in (2, 7, 8, 9))), 25)
_MOST_RUNS = 20_000  # each is kept, and takes up to 30 kB
_OTHER_CONSTELLATIONS = 1  # as the thesis shows them


def _wanted(names: list[str], runs: int | None) -> Iterator[tuple[str, int, bool]]:
    """Each flight, its number of runs, and whether the unconstrained filter runs too."""
    for name in names:
        if name == "thesis":
            for flight in (*(other for other in SETUPS if other.startswith("circle")), *_NINE):
                compared = flight in _COMPARED
                yield flight, runs or (50 if compared else _ONE_FILTER.get(flight, _OTHER_CONSTELLATIONS)), compared
        else:
            yield from ((find_setup(flight).name, runs or 50, True) for flight in (_NINE if name == "nine" else [name]))


def run(arguments: Namespace) -> None:
    overrides = {name: value for layer in layers_from(arguments) for name, value in layer.items()}
    Settings(overrides)  # fail now, not in a worker
    wanted = {name: rest for name, *rest in _wanted(arguments.scenarios, arguments.runs)}
    jobs = [
        Job(name, runs, overrides | {"observability.constraints": constrained})
        for name, (runs, both) in wanted.items()
        for constrained in ((True, False) if both else (True,))
    ]
    if (total := sum(job.runs for job in jobs)) > _MOST_RUNS:
        raise RinsError(
            f"--runs makes {total:,} runs over all flights and both filters; the limit is {_MOST_RUNS:,}. "
            "For more, go on with --seed"
        )
    announce_compiling()
    results: dict[str, dict[str, Study]] = defaultdict(dict)
    with staged(arguments.out, arguments.config) as scratch:
        for study, job in zip(run_studies(jobs, arguments.seed, progress=True), jobs, strict=True):
            results[job.name]["constrained" if job.overrides["observability.constraints"] else "unconstrained"] = study
        for name, variants in results.items():
            save_picture(variants, scratch / f"{name}.png")
        write_page(results, scratch / "montecarlo.html")
        scenarios = {name: as_json(variants) for name, variants in results.items()}
        write_json(
            scratch / "montecarlo.json",
            {"simulated": True, "first_seed": arguments.seed, "settings": overrides, "scenarios": scenarios},
        )
    print(TABLE_HEADER)
    for variants in results.values():
        for variant, study in variants.items():
            print(table_row(variant, study))
    print(f"Wrote montecarlo.json, montecarlo.html and a picture for each flight in {arguments.out}")
