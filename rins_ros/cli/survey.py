"""`rins survey`."""

from __future__ import annotations

from argparse import Namespace

from rins_ros.cli.common import announce_compiling, layers_from, open_flight, output_file, write_files
from rins_ros.errors import RinsError
from rins_ros.evaluation.frames import in_frame_of, is_framed
from rins_ros.evaluation.preparing import check_tags, starting_at_truth
from rins_ros.reports.survey import heading_of, parameters_of, shortcomings, write_layout
from rins_ros.settings import Settings
from rins_ros.settings.files import format_parameters
from rins_ros.settings.updating import earlier_values, updated
from rins_ros.staging import refuse_inputs, staged
from rins_ros.surveying.problem import Tape
from rins_ros.surveying.survey import survey

_TAPE = (
    "A tape does better: give each anchor's --height and a --distance between two of them. With one or two anchors, "
    "measure their places and write them down, as docs/first-flight.md shows."
)


def run(arguments: Namespace) -> None:
    out = output_file(arguments)
    earlier = earlier_values(out)
    layers = [
        {name: value for name, value in earlier.items() if not name.startswith("range.offset")},
        *layers_from(arguments),
    ]
    flight, inputs = open_flight(arguments, layers)
    drawing = out.with_name(f"{out.stem}.layout.html")
    refuse_inputs([out, drawing], inputs)
    flight = in_frame_of(flight, layers)
    given = Settings(flight.parameters, *layers)
    settings = starting_at_truth(flight, given) if arguments.init == "truth" else given
    flight = flight.with_anchors(arguments.anchors) if arguments.anchors else flight
    check_tags(flight, settings)
    announce_compiling()
    heights_m = {name: height_m for (name,), height_m in arguments.height}
    result = survey(flight.with_streams(truth=None), settings, Tape(heights_m, dict(arguments.distance)))
    if not result.anchors_m:
        raise RinsError("\n".join([f"{flight.name} determines no anchor.", *shortcomings(result), _TAPE]))
    (values, notes), heading = parameters_of(result, settings), heading_of(result, flight, settings)
    is_new_frame = settings["initial.position"] is None or settings["initial.position"] != given["initial.position"]
    had_frame = is_new_frame and any(name.startswith("anchors.") for name in earlier)
    stale = [name for name in earlier if had_frame and is_framed(name)]
    files, said = updated(out, "survey", values, heading, notes, stale)
    with staged(out.parent) as scratch:
        write_files(files, scratch, out)
        write_layout(result, flight, settings, scratch / drawing.name)
    print(f"{format_parameters(values, heading, notes)}{said}. The layout is drawn in {drawing}")
    if result.refusals or not (arguments.height and arguments.distance):
        print(_TAPE)
