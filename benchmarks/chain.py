"""The node and both bridges between an emulated autopilot and tag, beside the release: CPU, and delay on the wire."""

from __future__ import annotations

import gc
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.recorded import header, row
from benchmarks.release import RELEASE, ROOT, checked_out, environment_for
from rins_ros.cli.vehicle_emulator import Vehicle, autopilot_of
from rins_ros.devices.dwm1001.emulator import Terminal
from rins_ros.devices.dwm1001.module import Module
from rins_ros.devices.mavlink.dialect import Codec
from rins_ros.devices.pseudo_terminal import PseudoTerminal
from rins_ros.estimation.fusion.warmup import warm_up
from rins_ros.ros.rehearsal import private_stage
from rins_ros.settings.files import format_parameters
from rins_ros.simulation.first_flight import measured, setup_of

REPEATS, FROM_S, TO_S = 3, 6.0, 36.0  # of the flight, with the hypotheses of its take-off
PROGRAMS = "rins_node", "mavlink_bridge", "dwm1001_bridge"
_TICK_NS, _PATIENCE_S = 5_000_000, 60.0
_SETUP = replace(setup_of("flight", 3), magnetometer=True, aids=("pressure", "height", "rotors"))


class Cost(NamedTuple):
    cores: list[float]  # for each program
    delays_ms: list[float]


class _Wires:
    """The vehicle's two ports. It notes when each IMU message leaves, and when each ODOMETRY is back."""

    def __init__(self, folder: Path) -> None:
        self.vehicle = Vehicle(_SETUP, 0)
        self._autopilot = autopilot_of(self.vehicle)
        self._module = Module(_SETUP.anchors, self.vehicle.ranges_m)
        self._tag, self._port = Terminal(self._module, folder / "tag"), PseudoTerminal(folder / "autopilot")
        self._tag.plug()
        self._port.plug()
        self._tick_ns, self._listener = time.time_ns(), Codec(1, 1, ["ODOMETRY"])
        self.sent_ns: list[tuple[int, int]] = []  # a tick, and when it was written
        self.back_ns: list[tuple[int, int]] = []  # a pose's stamp, and when it was read

    def turn(self) -> None:
        data = self._port.read(max(self._tick_ns + _TICK_NS - time.time_ns(), 0) * 1e-9)
        now_ns = time.time_ns()
        self.back_ns += [(1000 * pose.time_usec, now_ns) for pose in self._listener.parse(data)]
        if data:
            self._port.write(self._autopilot.exchange(data, now_ns, streams=False))
            self._autopilot.received.clear()
        if now_ns >= self._tick_ns + _TICK_NS:
            self._tick_ns += _TICK_NS
            self._tag.write(
                self._module.receive(self._tag.read(0.0), now_ns * 1e-9) + self._module.stream(now_ns * 1e-9)
            )
            self._autopilot.firmware.is_armed = self.vehicle.flight_s(now_ns * 1e-9) >= _SETUP.motors_s[0]
            data = self._autopilot.exchange(b"", self._tick_ns)
            self.sent_ns.append((self._tick_ns, time.time_ns()))
            self._port.write(data)

    def delays_ms(self, since_ns: int) -> list[float]:
        (ticks, sent), (stamps, back) = np.array(self.sent_ns).T, np.array(self.back_ns).T
        own = np.searchsorted(ticks, stamps - _TICK_NS // 2)
        return (1e-6 * (back - sent[own])[stamps > since_ns]).tolist()

    def close(self) -> None:
        self._tag.unplug()
        self._port.unplug()


def cost(root: Path) -> Cost:
    with private_stage() as stage, tempfile.TemporaryDirectory() as scratch:
        wires, parameters = _Wires(Path(scratch)), Path(scratch, "params.yaml")
        own = {"port": f"{scratch}/tag", "url": f"{scratch}/autopilot,921600"}
        parameters.write_text(format_parameters(measured(_SETUP) | own, []))
        arguments = "--ros-args", "--params-file", str(parameters), "--log-level", "error"
        options = {"cwd": root, "env": environment_for(root), "stdout": subprocess.DEVNULL}
        processes = [psutil.Process(stage.start(program, *arguments, **options).pid) for program in PROGRAMS]
        gc.freeze()
        end_s = time.time() + _PATIENCE_S
        while len(wires.back_ns) < 30:
            wires.turn()
            if time.time() > end_s:
                raise RuntimeError(f"no pose comes from {root}")
        wires.vehicle.leave(time.time())
        marks = []
        for flight_s in (FROM_S, TO_S):
            while time.time() < wires.vehicle.left_s + flight_s:
                wires.turn()
            marks.append([sum(process.cpu_times()[:2]) for process in processes])
        wires.close()
    since_ns = round(1e9 * (wires.vehicle.left_s + FROM_S))
    return Cost((np.diff(marks, axis=0)[0] / (TO_S - FROM_S)).tolist(), wires.delays_ms(since_ns))


def run(_: Path) -> Iterator[str]:
    warm_up()
    roots = ROOT, checked_out()
    ours, theirs = zip(*([cost(root) for root in roots] for _ in range(REPEATS)), strict=True)
    yield from header("", "Now", RELEASE, "Ratio")
    cores = [100.0 * np.mean([run.cores for run in runs], axis=0) for runs in (ours, theirs)]
    delays_ms = [np.concatenate([run.delays_ms for run in runs]) for runs in (ours, theirs)]
    rows = {f"`{name}` (% of a core)": [own[i] for own in cores] for i, name in enumerate(PROGRAMS)}
    rows["All three (% of a core)"] = [own.sum() for own in cores]
    for name, percentile in (("median", 50), ("99th percentile", 99), ("worst", 100)):
        rows[f"IMU to ODOMETRY, {name} (ms)"] = [np.percentile(own, percentile) for own in delays_ms]
    for name, (a, b) in rows.items():
        yield row(name, f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}")
