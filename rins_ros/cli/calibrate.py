"""`rins calibrate`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from rins_ros.calibration import FITTED, calibrate
from rins_ros.cli.common import announce_compiling, layers_from, open_flight, output_file, shows_progress, write_files
from rins_ros.errors import RinsError
from rins_ros.evaluation.aligning import aligned
from rins_ros.evaluation.frames import truth_elsewhere
from rins_ros.evaluation.preparing import prepare, starting_at_truth
from rins_ros.flights.flight import Flight
from rins_ros.settings import Settings
from rins_ros.settings.files import format_parameters
from rins_ros.settings.updating import earlier_values, updated
from rins_ros.staging import refuse_inputs, staged


def _with_a_truth_that_fits(flight: Flight, settings: Settings, arguments: Namespace) -> tuple[Flight, Settings]:
    """One in another frame would pass for the radio's errors."""
    if arguments.align:
        flight = aligned(flight, settings, shows_progress())
    elif move := truth_elsewhere(flight, settings):
        said = f"The truth is in another frame than the anchors, by about {move.words()}"
        if arguments.init == "truth":
            raise RinsError(f"--init truth: {said}; add --align")
        warnings = (*flight.warnings, f"{said}, and was left out; --align uses it.")
        flight = replace(flight.with_streams(truth=None), warnings=warnings)
    from_truth = arguments.init == "truth" or ("truth" in flight.streams and not arguments.align)
    return flight, starting_at_truth(flight, settings) if from_truth else settings


def run(arguments: Namespace) -> None:
    out = output_file(arguments)
    # The result is loaded together with what else the file holds, so it must be fitted to that.
    own = {name: value for name, value in earlier_values(out).items() if not name.startswith(FITTED)}
    layers = [own, *layers_from(arguments)]
    flight, inputs = open_flight(arguments, layers, needs_ranges=False)
    refuse_inputs([out], inputs)
    announce_compiling()
    if "ranges" in flight.streams:
        flight, settings = _with_a_truth_that_fits(*prepare(flight, layers, arguments.anchors), arguments)
    elif "truth" in flight.streams:
        settings = Settings(flight.parameters, *layers)
    else:
        raise RinsError(f"{flight.name} has neither ranges nor truth; for an autopilot's log, add --truth autopilot")
    result = calibrate(flight, settings, shows_progress())
    refusals = [f"Not determined: {name}: {reason}." for name, reason in result.refusals.items()]
    if not result.values:
        raise RinsError("\n".join([f"{flight.name} determines nothing.", *refusals]))
    basis = "with" if "truth" in flight.streams else "without"
    source = f"the {'simulated ' * flight.simulated}flight {flight.name}, {basis} truth"
    heading = [f"Calibrated on {source}. Uncertainties are one sigma.", *flight.warnings, *refusals]
    files, said = updated(out, "calibrate", result.values, heading, result.uncertainties)
    with staged(out.parent) as scratch:
        write_files(files, scratch, out)
    print(format_parameters(result.values, heading, result.uncertainties) + said)
