"""Monte Carlo results as a table, a plot and JSON."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rins_ros.evaluation.montecarlo import BLOCKS, Study
from rins_ros.reports.page import figure

TABLE_HEADER = (
    f"{'simulated flight':18}{'filter':15}{'RMSE m':>7}   "
    f"NEES:{'pos':>7}{'vel':>7}{'att':>7}{'gyro':>7}{'accel':>7}{'active':>8}"
)


def table_row(variant: str, study: Study) -> str:
    summary = study.summary()
    nees = "".join(f"{value:7.1f}" for value in summary["nees"].values())
    return (
        f"{study.setup.name:18}{variant:15}{summary['rmse']['position']:7.3f}"
        f"{'':8}{nees}{summary['constraints_active']:8.1%}"
    )


def as_json(variants: Mapping[str, Study]) -> dict[str, Any]:
    first = next(iter(variants.values()))
    return {
        "description": first.setup.description,
        "runs": len(first.runs),
        "scored_from_s": first.setup.scored_from_s,
        "nees_band_95": first.nees_band,
        **{name: {**study.summary(), "over_time": study.over_time()} for name, study in variants.items()},
    }


def save_plot(variants: Mapping[str, Study], path: Path) -> None:
    canvas, axes = figure(len(BLOCKS), 2, 10.0, sharex=True)
    first = next(iter(variants.values()))
    series = {name: study.over_time() for name, study in variants.items()}
    for (errors, nees), (block, unit) in zip(axes, BLOCKS.items(), strict=True):
        for name, curves in series.items():
            errors.plot(curves["t_s"], curves["rmse"][block], linewidth=1.0, label=name)
            nees.semilogy(curves["t_s"], curves["nees"][block], linewidth=1.0)
        nees.axhspan(*first.nees_band, color="0.5", alpha=0.2, linewidth=0)
        errors.set_ylabel(f"{block.replace('_', ' ')} ({unit})")
    axes[0, 0].set_title("RMSE")
    axes[0, 0].legend()
    axes[0, 1].set_title("mean NEES, with the 95% chi-square band")
    for plot in axes[-1]:
        plot.set_xlabel("time (s)")
    canvas.suptitle(f"{first.setup.name}, simulated, {len(first.runs)} runs. {first.setup.description}")
    canvas.savefig(path, dpi=90)
