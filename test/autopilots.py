"""An emulated autopilot on a pseudo-terminal or on loopback, and a tilted, turning vehicle for it."""

import os
import pty
import select
import socket
import threading
import time
import tty
from collections import defaultdict, deque
from contextlib import contextmanager, suppress

import numpy as np
from scipy.spatial.transform import Rotation
from support import ROOT

from rins_ros.devices.feed import Feed
from rins_ros.devices.frames import State
from rins_ros.devices.mavlink.emulator import Autopilot
from rins_ros.devices.mavlink.parameter_files import read_parameter_file
from rins_ros.devices.mavlink.session import Session, Wishes

WORLD = {
    "imu": (0.1, -0.2, 0.3, 1.0, -2.0, 9.5),
    "mag": (2e-5, 1e-5, -4e-5),
    "pressure": (98_765.0,),
    "height": (1.25,),
    "rotors": (400.0, 410.0, 420.0, 430.0),
    "flow": (0.25, -0.5, 0.8),
}
ROUNDING = 5.01e-3  # half of PX4's 1 mrad/s, in 0.1 rad/s
ORIGIN = (47.5, -52.7, 30.0)
TILTED = Rotation.from_euler("ZYX", [0.7, 0.2, -0.3])
SPREAD = np.random.default_rng(0).normal(size=(2, 6, 6)) * np.arange(1, 7)[:, None] * 0.01


MS = 1_000_000
FILES = {"px4": ("px4.params", "px4_telem2.params"), "ardupilot": ("arducopter.param", "arducopter_serial2.param")}


def shipped(*names):
    files = (read_parameter_file(ROOT / "config" / "autopilot" / name) for name in names)
    return {name: value for file in files for name, (value, _) in file.items()}


def emulated(kind, world=lambda _: WORLD, now_ns=None, **changes):
    """Set up by the shipped parameter files alone."""
    return Autopilot(kind, world, now_ns or time.time_ns(), shipped(*FILES[kind]) | changes)


def state_at(stamp_ns, x_m=1.0):
    covariances = SPREAD @ SPREAD.transpose(0, 2, 1)
    return State(stamp_ns, (x_m, 2.0, 3.0), TILTED.as_quat(), (0.4, 0.5, 0.6), (0.1, 0.2, 0.3), *covariances)


def check_pose(position, quaternion_wxyz, velocity, rate):
    """North is our y. The nose, 0.7 rad left of east and 0.2 rad down, must be found there in NED too."""
    np.testing.assert_allclose(
        [position, velocity, rate], [(2, 1, -3), (0.4, -0.5, -0.6), (0.1, -0.2, -0.3)], atol=1e-6
    )
    angles = Rotation.from_quat(np.roll(quaternion_wxyz, -1)).as_euler("ZYX")
    np.testing.assert_allclose(angles, (np.pi / 2 - 0.7, -0.2, -0.3), atol=1e-6)


class Bench:
    """On a simulated clock. The link takes 5 ms each way, and the estimate comes at 200 Hz, `age_ns` old."""

    def __init__(self, kind, parameters=(), world=lambda _: WORLD, **wishes):
        self.now_ns, self.x_m, self.age_ns, self.samples = 10**18, 1.0, 0, defaultdict(list)
        self.autopilot = emulated(kind, world, self.now_ns, **dict(parameters))
        self._wishes, self.is_alive, self.faults = Wishes(**{"origin": ORIGIN, **wishes}), True, {}
        self.standing = None  # if it is set, the feed judges by it
        self._up, self._down, self.up_bytes_per_s, self.heights_m = deque(), b"", 10**6, []
        self.restart_bridge()

    def restart_bridge(self):
        self.session, self.feed = Session(self._wishes), Feed(30.0)
        self.feed.trusted = True

    @property
    def firmware(self):
        return self.autopilot.firmware

    @property
    def has_position(self):
        return bool(self.autopilot.fused) and self.now_ns - self.autopilot.fused[-1].arrival_ns < 400 * MS

    @property
    def objections(self):
        return "; ".join(self.session.objections())

    def run(self, seconds, spoil=lambda data: data):
        for _ in range(round(seconds * 200)):
            self.now_ns += 5 * MS
            for stream, stamp_ns, values in self.session.feed(spoil(self._down), self.now_ns):
                self.samples[stream].append((self.now_ns - stamp_ns, values))
            if self.standing is not None:
                self.feed.judge(self.standing, self.session.handover and self.session.handover.report)
            if self.is_alive and (message := self.feed.take(state_at(self.now_ns - self.age_ns, self.x_m))):
                self.session.send(message)
            self.session.tell(self.faults, self.feed.warning() if self.standing else "")
            arrived = bytes(self._up.popleft() for _ in range(min(len(self._up), self.up_bytes_per_s // 200)))
            self._down = self.autopilot.exchange(arrived, self.now_ns)
            self._up += self.session.poll()
            self.heights_m.append(-self.firmware.position_m[2])
        return self


class Wire:
    """Serves the autopilot from a thread. `url` is the bridge's end."""

    def __init__(self, autopilot, folder=None):
        self.autopilot, self._link, self._ends, self._running = autopilot, folder and folder / "fcu", [], True
        self._lock = threading.Lock()
        if self._link:
            self.url = f"{self._link},921600"
            self.plug()
        else:
            self._socket, self._peer = socket.socket(type=socket.SOCK_DGRAM), None
            self._socket.bind(("127.0.0.1", 0))
            self.url = f"udpout:127.0.0.1:{self._socket.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def plug(self):
        ends = pty.openpty()
        tty.setraw(ends[1])
        os.set_blocking(ends[0], False)
        self._link.symlink_to(os.ttyname(ends[1]))
        self._ends = ends

    def unplug(self):
        with self._lock:
            self._link.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = []

    def _serve(self):
        while self._running:
            with self._lock, suppress(OSError):
                self._exchange()
            time.sleep(0.001)

    def _exchange(self):
        data = b""
        if not self._link:
            while select.select([self._socket], [], [], 0)[0]:
                part, self._peer = self._socket.recvfrom(4096)
                data += part
            if (answer := self.autopilot.exchange(data, time.time_ns())) and self._peer:
                self._socket.sendto(answer, self._peer)
        elif self._ends:
            data = os.read(self._ends[0], 4096) if select.select(self._ends[:1], [], [], 0)[0] else b""
            os.write(self._ends[0], self.autopilot.exchange(data, time.time_ns()))

    def close(self):
        self._running = False
        self._thread.join()
        self.unplug() if self._link else self._socket.close()


@contextmanager
def wired(autopilot, folder=None):
    wire = Wire(autopilot, folder)
    try:
        yield wire
    finally:
        wire.close()
