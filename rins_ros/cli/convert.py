"""`rins convert`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

import numpy as np

from rins_ros.cli.common import layers_from, open_flight
from rins_ros.cli.simulate import write_flight
from rins_ros.settings import Settings


def run(arguments: Namespace) -> None:
    layers = layers_from(arguments)
    flight, _ = open_flight(arguments, layers, needs_ranges=False)
    flight = flight.with_anchors(arguments.anchors) if arguments.anchors else flight
    write_flight(
        replace(flight, parameters=Settings(flight.parameters, *layers).changed()), arguments.out, as_bag=False
    )
    for name, stream in reversed(flight.streams.items()):
        print(f"{name}.csv: {len(stream)} samples over {np.ptp(stream.stamps_ns) * 1e-9 if len(stream) else 0.0:.1f} s")
    notes = [
        *flight.warnings,
        *["there are no ranges; --ranges takes them from a second file"] * ("ranges" not in flight.streams),
    ]
    print(*(f"- {note}\n" for note in notes), f"Wrote {arguments.out}", sep="")
