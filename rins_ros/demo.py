"""`make demo`: the simulated Hummingbird bag, through the real node where there is ROS."""

from __future__ import annotations

import importlib.util
import os
import shutil
import sys
from pathlib import Path

from rins_ros.cli.main import main as rins

_RATE = 3.0


def main(out: Path) -> int:
    if importlib.util.find_spec("numba"):  # on so short a flight, compiling costs more than it saves
        os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
    bag = out / "hummingbird_bag"
    shutil.rmtree(bag, ignore_errors=True)
    if failed := rins(["simulate", "hummingbird", "--out", str(bag)]):
        return failed
    try:
        from rins_ros.ros.rehearsal import fly_live
    except ImportError as error:
        print(f"rclpy cannot be had here ({error}), so the flight is replayed offline only.")
    else:
        from rins_ros.evaluation.scoring import Score, Truth
        from rins_ros.flights.loading import load_flight

        print(f"Playing it through rins_node at {_RATE:g} times real time.", flush=True)
        poses = fly_live(bag, _RATE, ["--params-file", str(bag / "params.yaml"), "--log-level", "error"])
        score = Score(Truth(load_flight(bag).streams["truth"]))
        score.add(poses)
        live = score.metrics()
        print(
            f"Live node, simulated flight, no start pose given: {len(poses.stamps_ns)} estimates, "
            f"position RMSE {live['position_rmse_m']:.3f} m, NEES {live['position_nees']:.1f}."
        )
        print("The same bag offline, for the report:")
    return rins(["replay", str(bag), "--out", str(out)])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
