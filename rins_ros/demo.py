"""`make demo`: a simulated flight through the real node where there is ROS, and then a mistake that is caught."""

from __future__ import annotations

import os
import shutil
import sys
from pathlib import Path

from rins_ros.cli.main import main as rins

_RATE = 2.0
_SWAP = ("--set", "anchors.0=[0, 3.5, 0.2]", "--set", "anchors.2=[-3.5, -3, 0.2]")


def _live(bag: Path) -> None:
    try:
        from rins_ros.ros.rehearsal import fly_live
    except ImportError as error:
        print(f"rclpy cannot be had here ({error}), so the flight is replayed offline only.")
        return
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


def main(out: Path) -> int:
    os.environ.setdefault("NUMBA_DISABLE_JIT", "1")  # on so short a flight, compiling costs more than it saves
    bag = out / "flight_bag"
    shutil.rmtree(bag, ignore_errors=True)
    if failed := rins(["simulate", "room", "--duration", "25", "--out", str(bag)]):
        return failed
    _live(bag)
    replay = ["replay", str(bag), "--init", "truth", "--out"]
    print("\nThe same bag offline, from the take-off pose:")
    if failed := rins([*replay, str(out)]):
        return failed
    print("\nAnd again, with the ids of two anchors mixed up:")
    return rins([*replay, str(out / "mistake"), *_SWAP])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
