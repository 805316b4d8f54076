"""Builds the message packages in this folder into the running virtual environment, beside the ROS wheels."""

import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

prefix = Path(sys.prefix)
if sys.prefix == sys.base_prefix:
    sys.exit("run this in a virtual environment")

# The wheels' CMake files name their builder's Python and NumPy headers.
for path in (prefix / "share").rglob("*.cmake"):
    text = path.read_text(errors="surrogateescape")
    if "python/cp3" in text:
        text = re.sub(
            r'/[^;"\s]*python/cp3[^;"\s]*',
            lambda match: np.get_include() if "numpy" in match[0] else sysconfig.get_path("include"),
            text,
        )
        path.write_text(text, errors="surrogateescape")

environment = {
    **os.environ,
    "AMENT_PREFIX_PATH": str(prefix),
    "CMAKE_PREFIX_PATH": str(prefix),
    "PATH": f"{prefix / 'bin'}:{os.environ['PATH']}",
}
options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}", "-DBUILD_TESTING=OFF"]
for package in sorted(Path(__file__).parent.glob("*_msgs")):
    found = importlib.util.find_spec(package.name)
    if found and found.origin and not Path(found.origin).is_relative_to(prefix):  # a sourced ROS has the real one
        continue
    with tempfile.TemporaryDirectory() as build:
        for command in (["-S", str(package), "-B", build, *options], ["--build", build, "-j2"], ["--install", build]):
            done = subprocess.run(["cmake", *command], env=environment, capture_output=True, text=True, check=False)
            if done.returncode:
                sys.exit(done.stdout + done.stderr)
