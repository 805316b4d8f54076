"""Entry points of the programs that run until they are stopped."""

from __future__ import annotations

import os
import signal
import sys
from importlib import import_module

from rins_ros.errors import RinsError

_STOPS = (signal.SIGINT, signal.SIGTERM)


def _stop(*_: object) -> None:
    for number in _STOPS:  # under `ros2 launch`, one Ctrl-C arrives twice
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _run(program: str, module: str) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
    for number in _STOPS:
        signal.signal(number, _stop)
    try:
        import_module(module).run(sys.argv[1:])
    except RinsError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2
    except BaseException as error:
        # An interrupt inside a C extension comes out as some other exception.
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
            return 0
        if isinstance(error, ModuleNotFoundError) and error.name == "rclpy":
            print(f"{program} needs ROS 2: source its setup file. `rins replay` works without.", file=sys.stderr)
            return 2
        raise
    return 0


def rins_node() -> int:
    return _run("rins_node", "rins_ros.ros.estimator_node")


def dwm1001_bridge() -> int:
    return _run("dwm1001_bridge", "rins_ros.ros.bridge_node")


def flight_player() -> int:
    return _run("flight_player", "rins_ros.ros.player_node")


def dwm1001_emulator() -> int:
    return _run("dwm1001_emulator", "rins_ros.cli.dwm1001_emulator")
