"""`rins survey`."""

from __future__ import annotations

from argparse import Namespace

from rins_ros.cli.common import announce_compiling, layers_from, open_flight
from rins_ros.errors import RinsError
from rins_ros.evaluation.preparing import check_tags, starting_at_truth
from rins_ros.reports.survey import parameter_text, write_layout
from rins_ros.settings import Settings
from rins_ros.staging import refuse_inputs, staged
from rins_ros.surveying.problem import Tape
from rins_ros.surveying.survey import survey


def run(arguments: Namespace) -> None:
    layers, out = layers_from(arguments), arguments.out
    flight, inputs = open_flight(arguments, layers)
    drawing = out.with_name(f"{out.stem}.layout.html")
    refuse_inputs([out, drawing], inputs)
    settings = Settings(flight.parameters, *layers)
    settings = starting_at_truth(flight, settings) if arguments.init == "truth" else settings
    flight = flight.with_anchors(arguments.anchors) if arguments.anchors else flight
    check_tags(flight, settings)
    announce_compiling()
    heights_m = {name: height_m for (name,), height_m in arguments.height}
    result = survey(flight.with_streams(truth=None), settings, Tape(heights_m, dict(arguments.distance)))
    if not result.anchors_m:
        refusals = (f"Not determined: anchors.{name}: {reason}." for name, reason in result.refusals.items())
        raise RinsError("\n".join([f"{flight.name} determines no anchor.", *refusals]))
    text = parameter_text(result, flight, settings)
    with staged(out.parent) as scratch:
        (scratch / out.name).write_text(text, encoding="utf-8", errors="replace")
        write_layout(result, flight, settings, scratch / drawing.name)
    print(f"{text}Wrote {out}, and drew the layout in {drawing}")
