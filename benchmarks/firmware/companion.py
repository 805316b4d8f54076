"""Our programs under the real `ros2 launch`, and ways to upset them."""

from __future__ import annotations

import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from benchmarks.firmware.station import Station
from rins_ros.errors import RinsError
from rins_ros.flights.messages import xyz
from rins_ros.ros.endpoints import Inbox
from rins_ros.ros.rehearsal import Stage

_LAUNCH_FILE = Path(__file__).parents[2] / "launch" / "sitl.launch.py"
_PERIOD_S, _GLANCE_S = 0.1, 0.004  # the first as the kernel's CPU quotas have
_FLYING = "rins_node", "mavlink_bridge", "sitl_radio"


class Companion:
    def __init__(self, stage: Stage, arguments: Sequence[str], log: Path) -> None:
        self._stage, self._log = stage, log
        with log.open("w") as file:
            command = ["ros2", "launch", str(_LAUNCH_FILE), *arguments]
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": subprocess.STDOUT}
            # A shell's background job ignores Ctrl-C, and would hand that on.
            self._launch = stage.run(
                command, preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL), **streams
            )
        self._blackout = stage.node.create_publisher(Float64, "sitl_radio/blackout", 1)
        self._advices: Inbox | None = None
        self._advice = np.zeros((2, 3))
        self.share = 0.0  # of a core, that was had while held
        self.stopped_s: list[float] = []  # by a quota, each time

    def _process(self, *programs: str) -> psutil.Process:
        for child in psutil.Process(self._launch.pid).children():
            if any(Path(word).name in programs for word in child.cmdline()[:2]):
                return child
        raise RinsError(f"{programs[0]} does not run")

    def monitor(self, station: Station) -> tuple[bool, str]:
        if self._launch.poll() is not None:
            raise RinsError(f"the launch has ended; see {self._log}")
        process = self._stage.start("rins_monitor", "--once", stdout=subprocess.PIPE)
        station.until(lambda: process.poll() is not None, 30.0)
        return process.returncode == 0, process.communicate()[0]

    def advice(self) -> np.ndarray:
        """The newest offset and velocity."""
        self._advices = self._advices or Inbox(self._stage.node, Odometry, "rins/advice", 50, print)
        for _, message in self._advices.take()[-1:]:
            self._advice = np.array([xyz(message.pose.pose.position), xyz(message.twist.twist.linear)])
        return self._advice

    def kill(self, *programs: str) -> None:
        self._process(*programs).kill()

    def black_out(self, seconds: float) -> None:
        self._blackout.publish(Float64(data=seconds))

    def late_poses(self, station: Station) -> int:
        """That the bridge has held back since it began."""
        reports, counts = Inbox(self._stage.node, DiagnosticArray, "/diagnostics", 20, print), list[int]()

        def has_answered() -> bool:
            for status in (status for _, report in reports.take() for status in report.status):
                if status.name.endswith(": autopilot"):
                    counts.append(sum(int(pair.value) for pair in status.values if pair.key == "late"))
            return bool(counts)

        if not station.until(has_answered, 10.0):
            raise RinsError("the bridge's diagnostics do not come")
        return counts[-1]

    @contextmanager
    def rationed(self, share: float) -> Iterator[None]:
        """As a CPU quota does: the programs are stopped for the rest of a period once they have had this share."""
        pids, ending = [self._process(name).pid for name in _FLYING], threading.Event()
        clocks = [~pid << 3 | 2 for pid in pids]  # as clock_getcpuclockid gives

        def used_s() -> float:
            return sum(map(time.clock_gettime, clocks))

        def ration() -> None:
            began_s, first_s = time.monotonic(), used_s()
            allowed_s = first_s
            while not ending.is_set():
                end_s = time.monotonic() + _PERIOD_S
                allowed_s = min(allowed_s, used_s()) + share * _PERIOD_S  # a debt stays, and a surplus does not
                while time.monotonic() < end_s and used_s() < allowed_s:
                    time.sleep(_GLANCE_S)
                if (left_s := end_s - time.monotonic()) > 0.0:
                    self.stopped_s.append(left_s)
                    for number, pause_s in ((signal.SIGSTOP, left_s), (signal.SIGCONT, 0.0)):
                        for pid in pids:
                            os.kill(pid, number)
                        time.sleep(pause_s)
            self.share = (used_s() - first_s) / (time.monotonic() - began_s)

        thread = threading.Thread(target=ration)
        thread.start()
        try:
            yield
        finally:
            ending.set()
            thread.join()

    def hold_node(self, share: float, seconds: float) -> None:
        """Lets it run for this share of each period, meanwhile."""
        threading.Thread(target=self._hold, args=(self._process("rins_node"), share, seconds)).start()

    def _hold(self, node: psutil.Process, share: float, seconds: float) -> None:
        def used_s() -> float:
            return 1e-9 * sum(
                int(path.read_text().split()[0]) for path in Path(f"/proc/{node.pid}/task").glob("*/schedstat")
            )

        began_s, before_s = time.monotonic(), used_s()
        try:
            while (elapsed_s := time.monotonic() - began_s) < seconds:
                os.kill(node.pid, signal.SIGSTOP)
                time.sleep(_PERIOD_S * (1.0 - share))
                if used_s() - before_s < share * elapsed_s:  # its threads may have taken more than their turn
                    os.kill(node.pid, signal.SIGCONT)
                time.sleep(_PERIOD_S * share)
            self.share = (used_s() - before_s) / elapsed_s
        finally:
            os.kill(node.pid, signal.SIGCONT)
