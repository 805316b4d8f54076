"""A simulated hour, in replay and in the node."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from rins_ros.cli.simulate import write_flight
from rins_ros.estimation.fusion.warmup import warm_up

HOUR_S, NODE_RATE = 3600.0, 12.0
# Linux keeps the peak across exec, so the child reports its own.
_REPLAY = "import sys; from rins_ros.cli.main import main; main(sys.argv[1:]); print(open('/proc/self/status').read())"


def _replay_cost(flight: Path) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    began_s = time.perf_counter()
    command = [sys.executable, "-c", _REPLAY, "replay", str(flight), "--out", f"{flight}-out"]
    status = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began_s, int(status.partition("VmHWM:")[2].split()[0]) / 1000


def run(_: Path) -> None:
    from nav_msgs.msg import Odometry
    from rclpy.serialization import deserialize_message

    from benchmarks.driver import driven, room_flight

    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        for name, flight in (("short", room_flight(360.0)), ("long", room_flight(HOUR_S))):
            write_flight(flight, Path(scratch, name), as_bag=False)
        (short_s, _), (long_s, long_mb) = (_replay_cost(Path(scratch, name)) for name in ("short", "long"))
    print(
        f"Replay at 200 Hz: six minutes {short_s:.1f} s; "
        f"an hour {long_s:.1f} s and {long_mb:.0f} MB; ratio {long_s / short_s:.1f}",
        flush=True,
    )

    memory_mb, least = [], np.inf
    with driven(room_flight(HOUR_S, imu_hz=50.0)) as driver:
        for t_s in driver.play(NODE_RATE):
            if t_s > 0.0 and round(t_s, 6) % 60.0 == 0.0:
                memory_mb.append(driver.process.memory_info().rss / 1e6)
                odometry = deserialize_message(driver.last_answer, Odometry)
                least = min(
                    least,
                    *(np.linalg.eigvalsh(part.covariance.reshape(6, 6))[0] for part in (odometry.pose, odometry.twist)),
                )
        print(
            f"Node, an hour at 50 Hz and {NODE_RATE:g} times real time: {memory_mb[2]:.1f} MB after three minutes, "
            f"{memory_mb[-1]:.1f} MB at the end; "
            f"least eigenvalue of the covariances {least:.1e}; {driver.lost()} messages lost"
        )
