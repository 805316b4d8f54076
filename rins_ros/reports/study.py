"""Monte Carlo results as a table, a plot and JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from rins_ros.evaluation.montecarlo import BLOCKS, Study
from rins_ros.evaluation.series import Series
from rins_ros.reports.page import Page
from rins_ros.reports.plots import AXIS_COLOURS, GREY, Panels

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
    return f"Simulated, {len(study.runs)} runs. {study.setup.description} NEES should lie in {low:.1f} to {high:.1f}."


def write_page(results: Mapping[str, Mapping[str, Study]], path: Path) -> None:
    page = Page("Monte Carlo (simulated)")
    for name, variants in results.items():
        panels = Panels()
        for title, is_nees, series in _charts(variants):
            panels.add(title, 90, type="log" if is_nees else "linear")
            for (variant, curve), colour in zip(series.items(), AXIS_COLOURS, strict=False):
                panels.line(curve, variant, colour)
        page.chart(name, _caption(next(iter(variants.values()))), panels.figure())
    page.write(path)


def save_picture(variants: Mapping[str, Study], path: Path) -> None:
    """The same curves as a PNG, which plotly can write only through a browser."""
    picture = Image.new("RGB", (1000, 900), "white")
    draw = ImageDraw.Draw(picture)
    draw.text((20, 8), _caption(next(iter(variants.values()))).encode("ascii", "replace").decode(), "black")
    for index, (title, _, series) in enumerate(_charts(variants)):
        left, bottom = 60 + 490 * (index % 2), 190 + 170 * (index // 2)
        end_s, top = (max(float(np.nanmax(curve[i])) for curve in series.values()) or 1.0 for i in (0, 1))
        draw.rectangle((left, bottom - 130, left + 420, bottom), outline=GREY)
        marks = {
            (0, -145): title.replace("²", "2"),
            (-45, -133): f"{top:.3g}",
            (-15, -5): "0",
            (395, 3): f"{end_s:.0f} s",
        }
        for (across, down), text in marks.items():
            draw.text((left + across, bottom + down), text, "black")
        for row, ((variant, (t_s, values)), colour) in enumerate(zip(series.items(), AXIS_COLOURS, strict=False)):
            points = np.column_stack([left + 420 * t_s / end_s, bottom - 130 * np.nan_to_num(values) / top])
            draw.line(points.ravel().tolist(), colour)
            draw.text((left + 240 + 90 * row, bottom - 145), variant, colour)
    picture.save(path)
