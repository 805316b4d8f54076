"""The recipe of docs/how-it-works/architecture.md, followed in a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

SENSOR = """
import numpy as np
from rins_ros.estimation.filter.blocks import Block, Declaration
from rins_ros.estimation.filter.state import POS
from rins_ros.estimation.filter.update import fuse
from rins_ros.estimation.maths.compiler import kernel
from rins_ros.estimation.sensors.sensor import Reading, Sensor, heavy_tailed

@kernel
def fuse_tape(work, seen, model):
    h = np.zeros(len(work.state))
    h[POS] = h[model.at.tape_offset] = 1.0
    expected = work.state[POS] + work.state[model.at.tape_offset]
    return fuse(work, h, seen.value.x - expected, heavy_tailed(seen.variance, 1.0, model))

class Tape(Sensor):
    name, fuse = "tape", fuse_tape

    def declare(self):
        return Declaration([Block("tape_offset", 1, sigma=1.0)])

    def read(self, stamp_ns, values, *_):
        return Reading(stamp_ns, self.name, "", self.settings["tape.sigma"] ** 2, (values[0], 0.0, 0.0))
"""
ROW = """    "tape": StreamKind("tape", ("x",), "tape", "sensor_msgs/msg/Illuminance", lambda m: (m.illuminance,),
        lambda m, values: setattr(m, "illuminance", values[0])),
"""
FLIGHT = """
from dataclasses import replace
from benchmarks.simulated import *
from support import *
from rins_ros.cli.simulate import write_flight
from rins_ros.flights.loading import load_flight
flight = flight_of(duration_s=4.0)
truth = flight.streams["truth"][::10]
for name in ("folder", "bag"):
    write_flight(flight.with_streams(tape=replace(truth, values=truth.values[:, :1] + 0.7)), Path(name), name == "bag")
    print(fly(load_flight(Path(name))).estimates[-1].belief.block("tape_offset")[0])
"""


def insert(path, before, text):
    path.write_text(path.read_text().replace(before, text + before, 1))


def test_a_file_a_parameter_and_a_row_serve_folders_bags_and_replay(tmp_path):
    package = shutil.copytree(ROOT / "rins_ros", tmp_path / "rins_ros", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "estimation" / "sensors" / "tape.py").write_text(SENSOR)
    insert(package / "settings" / "catalogue.py", '    P("tag.offset"', '    P("tape.sigma", 0.02, "m", "Noise."),\n')
    insert(package / "flights" / "streams.py", '    "imu": StreamKind', ROW)
    environment = {**os.environ, "PYTHONPATH": f"{tmp_path}:{ROOT / 'test'}:{ROOT}", "NUMBA_DISABLE_JIT": "1"}
    offsets = subprocess.check_output([sys.executable, "-c", FLIGHT], cwd=tmp_path, env=environment).split()
    assert list(map(float, offsets)) == pytest.approx([0.7, 0.7], abs=0.1)
