"""`make demo`: a simulated flight through the real node where there is ROS, and then a mistake that is caught."""

from __future__ import annotations

import io
import json
import os
import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from rins_ros.cli.main import main as rins

_RATE = 2.0
_SWAP = ("--set", "anchors.0=[0, 3.5, 0.2]", "--set", "anchors.2=[-3.5, -3, 0.2]")


def _live(bag: Path) -> str:
    """Returns what it showed."""
    try:
        from rins_ros.ros.rehearsal import fly_live
    except ImportError as error:
        return f"rclpy cannot be had here ({error}), so the flight was replayed offline only."
    from rins_ros.evaluation.scoring import Score, Truth
    from rins_ros.flights.loading import load_flight

    print(f"Playing it through rins_node at {_RATE:g} times real time.", flush=True)
    poses = fly_live(bag, _RATE, ["--params-file", str(bag / "params.yaml"), "--log-level", "error"])
    score = Score(Truth(load_flight(bag).streams["truth"]))
    score.add(poses)
    live = score.metrics()
    return (
        f"The live node was given no start pose. It found the vehicle, and gave {len(poses.stamps_ns)} poses "
        f"with an error of {live['position_rmse_m']:.2f} m RMS."
    )


def _replayed(bag: Path, out: Path, *more: str) -> dict[str, Any]:
    """Its metrics. What the command prints is in the report too."""
    with redirect_stdout(io.StringIO()) as printed:
        failed = rins(["replay", str(bag), "--init", "truth", "--out", str(out), *more])
    if failed:
        print(printed.getvalue())
        raise SystemExit(failed)
    return json.loads((out / "metrics.json").read_text())


def main(out: Path) -> int:
    os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # on so short a flight, compiling costs more than it saves
    bag = out / "flight_bag"
    shutil.rmtree(bag, ignore_errors=True)
    if failed := rins(["simulate", "room", "--duration", "25", "--out", str(bag)]):
        return failed
    live = _live(bag)
    print("Replaying it as it is, and then with the ids of two anchors swapped on purpose.", flush=True)
    sound, spoilt = _replayed(bag, out), _replayed(bag, out / "mistake", *_SWAP)
    if "anchor.swapped" not in [fault["code"] for fault in spoilt["faults"]]:
        print(f"The swap was not noticed; see {out / 'mistake' / 'report.html'}", file=sys.stderr)
        return 1
    print(
        "\nThe demo is done. On a simulated flight with three anchors, it showed this:\n"
        f"  1. {live}\n"
        f"  2. A replay from the take-off pose had an error of {sound['position_rmse_m']:.2f} m RMS, "
        f"and was trusted for {sound['trusted']:.0%} of the time.\n"
        f"  3. The deliberate mistake was caught and named, and trusted for {spoilt['trusted']:.0%} of the time; "
        f"see {out / 'mistake' / 'report.html'}\n"
        f"\nOpen {out / 'report.html'}"
    )
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
