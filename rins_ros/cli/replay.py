"""`rins replay`."""

from __future__ import annotations

from argparse import Namespace

from rins_ros.cli.common import announce_compiling, layers_from, open_flight, shows_progress
from rins_ros.evaluation.aligning import aligned
from rins_ros.evaluation.preparing import prepare, starting_at_truth
from rins_ros.evaluation.replay import replay
from rins_ros.reports.flight import write_report
from rins_ros.reports.verdict import Verdict
from rins_ros.staging import refuse_inputs, staged

_OUTPUTS = ("estimate.csv", "estimate.tum", "metrics.json", "report.html")
_SMOOTHED = ("smoothed.csv", "smoothed.tum")


def run(arguments: Namespace) -> int:
    layers = layers_from(arguments)
    flight, inputs = open_flight(arguments, layers)
    flight, settings = prepare(flight, layers, arguments.anchors)
    names = _OUTPUTS + _SMOOTHED * arguments.smooth
    refuse_inputs([arguments.out / name for name in names], [*inputs, *arguments.config])
    announce_compiling()
    flight = aligned(flight, settings, shows_progress()) if arguments.align else flight
    settings = starting_at_truth(flight, settings) if arguments.init == "truth" else settings
    with staged(arguments.out) as scratch:
        result = replay(flight, settings, scratch, arguments.smooth, shows_progress())
        write_report(result, scratch)
    metrics = result.metrics
    kind = " (simulated)" * flight.simulated
    print(
        f"{flight.name}{kind}: {metrics['estimates']} estimates over {metrics['duration_s']:.1f} s, "
        f"anchors {', '.join(settings.anchors)}"
    )
    verdict = Verdict(**metrics["verdict"])
    print(f"{verdict.headline}. " + "\n  ".join(verdict.reasons))
    for finding in metrics["findings"]:
        print(f"- {finding}")
    print(f"Wrote {', '.join(names)} in {arguments.out}")
    return int(arguments.check and not verdict.fit)
