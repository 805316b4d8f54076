"""The packages that apt lacks: where `rins extras` puts them, and what to say when one is missing."""

from __future__ import annotations

import os
import sys
from pathlib import Path

# By the name of its module.
PACKAGES = {
    "numba": "numba>=0.57,!=0.58.0",  # pip takes that one for NumPy 1.21, which it then refuses
    "rosbags": "rosbags>=0.11.9,<0.12",
    "lz4": "lz4",
    "backports": "backports.zstd; python_version < '3.14'",
    "plotly": "plotly>=5.18",
    "pymavlink": "pymavlink>=2.4.41",
    "pyulog": "pyulog",
}
_APT = {"scipy": "scipy", "serial": "serial", "tqdm": "tqdm", "yaml": "yaml", "numpy": "numpy", "PIL": "pil"}


def folder() -> Path:
    home = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    return Path(home, "rins_ros", f"python{sys.version_info.major}.{sys.version_info.minor}")


def use() -> None:
    """They come last on the path, so that they can never hide a package of the system's."""
    if folder().is_dir() and str(folder()) not in sys.path:
        sys.path.append(str(folder()))


def advice(error: ModuleNotFoundError) -> str:
    """How to get the module, or nothing if it is none of ours to know."""
    name = (error.name or "").partition(".")[0]
    if name in PACKAGES:
        return f"this needs the Python package {name}; install it with `rins extras`"
    if name in _APT:
        return f"this needs the Python package {name}; install it with `sudo apt install python3-{_APT[name]}`"
    if name == "px4_msgs":
        return "this needs px4_msgs; build the branch of your firmware in the workspace, and source it"
    if name == "rclpy" or name.endswith(("_msgs", "_srvs", "_interfaces")):
        return "this needs ROS 2: source its setup file. `rins replay` works without"
    return ""
