"""The thesis's simulation studies, as `rins montecarlo thesis` runs them."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.recorded import header, row
from rins_ros.estimation.fusion.warmup import warm_up


def run(_: Path) -> Iterator[str]:
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        began_s = time.perf_counter()
        command = [sys.executable, "-m", "rins_ros", "montecarlo", "thesis", "--out", scratch]
        subprocess.run(command, check=True, capture_output=True)
        took_s, studies = (
            time.perf_counter() - began_s,
            json.loads(Path(scratch, "montecarlo.json").read_text())["scenarios"],
        )
    yield from header("Flight", "Runs", "RMSE (m)", "NEES", "Worst run's", "Constrained", "Without: RMSE, NEES")
    for name, study in studies.items():
        if study["runs"] > 1:
            ours, plain = study["constrained"], study.get("unconstrained")
            without = f"{plain['rmse']['position']:.3f}, {plain['nees']['position']:.1f}" if plain else ""
            nees = f"{ours['nees']['position']:.1f}", f"{ours['worst_run_nees']:.1f}"
            yield row(
                f"`{name}`",
                study["runs"],
                f"{ours['rmse']['position']:.3f}",
                *nees,
                f"{ours['constraints_active']:.0%}",
                without,
            )
    yield ""
    for family in ("circle-three", "circle-two", "circle-mag", "circle-one"):
        errors = (
            study["constrained"]["rmse"]["position"] for name, study in studies.items() if name.startswith(family)
        )
        yield f"- `{family}` on its five constellations: {', '.join(f'{m:.3f}' for m in errors)} m."
    yield f"- The command takes {took_s:.0f} s."
