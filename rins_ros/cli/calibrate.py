"""`rins calibrate`."""

from __future__ import annotations

from argparse import Namespace

from rins_ros.calibration import calibrate
from rins_ros.cli.common import announce_compiling, layers_from, open_flight, shows_progress
from rins_ros.errors import RinsError
from rins_ros.evaluation.preparing import prepare
from rins_ros.settings import Settings
from rins_ros.settings.files import format_parameters
from rins_ros.staging import refuse_inputs, staged


def run(arguments: Namespace) -> None:
    layers = layers_from(arguments)
    flight, inputs = open_flight(arguments, layers, needs_ranges=False)
    refuse_inputs([arguments.out], inputs)
    use_truth = arguments.init == "truth" or "truth" in flight.streams
    if "ranges" in flight.streams:
        flight, settings = prepare(flight, layers, arguments.anchors, use_truth)
    elif "truth" in flight.streams:
        settings = Settings(flight.parameters, *layers)
    else:
        raise RinsError(f"{flight.name} has neither ranges nor truth; for an autopilot's log, add --truth autopilot")
    announce_compiling()
    result = calibrate(flight, settings, shows_progress())
    refusals = [f"Not determined: {name}: {reason}." for name, reason in result.refusals.items()]
    if not result.values:
        raise RinsError("\n".join([f"{flight.name} determines nothing.", *refusals]))
    source = f"the {'simulated ' * flight.simulated}flight {flight.name}, {'with' if use_truth else 'without'} truth"
    heading = [f"Calibrated on {source}. Uncertainties are one sigma.", *flight.warnings, *refusals]
    text = format_parameters(result.values, heading, result.uncertainties)
    with staged(arguments.out.parent) as scratch:
        (scratch / arguments.out.name).write_text(text, encoding="utf-8", errors="replace")
    print(f"{text}Wrote {arguments.out}")
