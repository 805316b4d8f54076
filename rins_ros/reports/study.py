"""Monte Carlo results as a table, a plot and JSON."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from rins_ros.evaluation.montecarlo import BLOCKS, Study
from rins_ros.evaluation.series import Series
from rins_ros.reports.page import Page
from rins_ros.reports.plots import AXIS_COLOURS, GREEN, GREY, Panels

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


def _charts(variants: Mapping[str, Study]) -> Iterator[tuple[str, bool, dict[str, Series]]]:
    """The title of each, whether it is of NEES, and each variant's curve."""
    curves = {name: study.over_time() for name, study in variants.items()}
    for block, unit in BLOCKS.items():
        for kind, title in (("rmse", f"RMSE ({unit})"), ("nees", "mean NEES")):
            series = {name: (np.array(c["t_s"]), np.array(c[kind][block])) for name, c in curves.items()}
            yield f"{block.replace('_', ' ')}: {title}", kind == "nees", series


def _caption(study: Study) -> str:
    low, high = study.nees_band
    flight = study.setup.description.rstrip(".")
    return f"Simulated, {len(study.runs)} runs. {flight}. NEES should lie in {low:.1f} to {high:.1f}."


def _summary_row(variant: str, study: Study) -> tuple[str, ...]:
    summary, (low, high) = study.summary(), study.nees_band
    nees = summary["nees"]["position"]
    word = "too sure" if nees > high else "cautious" if nees < low else "honest"
    cells = f"{summary['rmse']['position']:.3f}", *(f"{value:.1f}" for value in summary["nees"].values())
    return study.setup.name, variant, *cells, f"{low:.1f}\xa0to\xa0{high:.1f}", word


def _nees_axis(curves: Iterable[Series], band: Sequence[float]) -> dict[str, Any]:
    """Logarithmic, with few enough ticks for a low panel."""
    values = np.concatenate([band, *(curve for _, curve in curves)])
    low, high = np.log10([max(np.nanmin(values), 1e-3), np.nanmax(values)]) + np.array([-0.1, 0.1])
    steps = (1, 2, 3, 5) if high - low < 1.1 else (1, 3) if high - low < 2.6 else (1,)
    powers = range(math.floor(low), math.ceil(high), math.ceil((high - low) / 5.0))
    ticks = [step * 10.0**power for power in powers for step in steps]
    return {"type": "log", "range": [low, high], "tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks]}


def write_page(results: Mapping[str, Mapping[str, Study]], path: Path) -> None:
    page = Page("Monte Carlo (simulated)")
    page.text(
        "RMSE is the error over all runs. NEES is that error over what the filter claims: an honest covariance "
        "averages 3, and its mean over the runs lies in the 95% chi-square band. Above it, the filter is too sure."
    )
    blocks = [f"NEES, {block.replace('_', ' ')}" for block in BLOCKS]
    rows = (_summary_row(variant, study) for variants in results.values() for variant, study in variants.items())
    page.table(("Flight", "Filter", "Position RMSE (m)", *blocks, "Band", "Its position is"), rows)
    for name, variants in results.items():
        panels, band = Panels(), next(iter(variants.values())).nees_band
        for title, is_nees, series in _charts(variants):
            panels.add(
                title, 130, **(_nees_axis(series.values(), band) if is_nees else {"rangemode": "tozero", "nticks": 5})
            )
            if is_nees:
                ends_s = next(iter(series.values()))[0][[0, -1]]
                panels.band((ends_s, np.full(2, band[0])), (ends_s, np.full(2, band[1])), GREEN, "95% band")
            # They often lie on each other.
            for (variant, curve), colour, dash in zip(series.items(), AXIS_COLOURS, ("solid", "dash"), strict=False):
                panels.line(curve, variant, colour, dash=dash)
        page.chart(name, _caption(next(iter(variants.values()))), panels.figure())
    page.write(path)


def save_picture(variants: Mapping[str, Study], path: Path) -> None:
    """The same curves as a PNG, which plotly can write only through a browser."""
    picture = Image.new("RGB", (1000, 900), "white")
    draw = ImageDraw.Draw(picture)
    draw.text((20, 8), _caption(next(iter(variants.values()))).encode("ascii", "replace").decode(), "black")
    for index, (title, is_nees, series) in enumerate(_charts(variants)):
        left, bottom = 60 + 490 * (index % 2), 190 + 170 * (index // 2)
        end_s, top = (max(float(np.nanmax(curve[i])) for curve in series.values()) or 1.0 for i in (0, 1))
        if is_nees:
            low, high = next(iter(variants.values())).nees_band
            top = max(top, 1.1 * high)
            draw.rectangle((left, bottom - 130 * high / top, left + 420, bottom - 130 * low / top), fill="#ddeee4")
        draw.rectangle((left, bottom - 130, left + 420, bottom), outline=GREY)
        marks = {
            (0, -145): title.replace("²", "2"),
            (-52, -133): f"{top:.3g}",
            (-15, -5): "0",
            (395, 3): f"{end_s:.0f} s",
        }
        for (across, down), text in marks.items():
            draw.text((left + across, bottom + down), text, "black")
        for row, ((variant, (t_s, values)), colour) in enumerate(zip(series.items(), AXIS_COLOURS, strict=False)):
            points = np.column_stack([left + 420 * t_s / end_s, bottom - 130 * np.nan_to_num(values) / top])
            draw.line(points.ravel().tolist(), colour, 1 if row else 3)  # the second often lies on the first
            draw.text((left + 240 + 90 * row, bottom - 145), variant, colour)
    picture.save(path)
