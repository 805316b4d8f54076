"""Entry points of the programs that run until they are stopped."""

from __future__ import annotations

import atexit
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module

from rins_ros.errors import RinsError
from rins_ros.extras import advice
from rins_ros.ros import turns

_STOPS = (signal.SIGINT, signal.SIGTERM)
_LAST_CHANCE_S = 4


def _stop(*_: object) -> None:
    for number in _STOPS:  # under `ros2 launch`, one Ctrl-C arrives twice
        signal.signal(number, signal.SIG_IGN)
    # A C callback can swallow the exception.
    signal.signal(signal.SIGALRM, lambda *_: os._exit(0))
    signal.alarm(_LAST_CHANCE_S)
    raise KeyboardInterrupt


def _wait_for_turn(module: str, is_first: bool) -> None:
    if turns.FLAG in sys.argv[1:-1]:
        path = sys.argv[sys.argv.index(turns.FLAG) + 1]
        turns.wait_for_turn(path, is_first, lambda: import_module(module).preload(sys.argv[1:]))
    elif not is_first:
        raise RinsError(f"give it and rins_node the same {turns.FLAG} FOLDER, as the launch files do")


def _leave(code: int) -> None:
    """Python's own teardown can take seconds on a busy machine, and by then the alarm has no handler."""
    if signal.alarm(0):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(code)


def _run(program: str, module: str, if_stopped: int = 0, before: Callable[[str], None] = lambda _: None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down
    atexit.register(_leave, if_stopped)  # the first to be registered runs last
    for number in _STOPS:
        signal.signal(number, _stop)
    try:
        before(module)
        return import_module(module).run(sys.argv[1:]) or 0
    except RinsError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2
    except BaseException as error:
        # An interrupt inside a C extension comes out as some other exception.
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
            return if_stopped
        if isinstance(error, ModuleNotFoundError) and (text := advice(error)):
            print(f"{program}: {text}.", file=sys.stderr)
            return 2
        raise


def rins_node() -> int:
    return _run("rins_node", "rins_ros.ros.estimator_node", before=partial(_wait_for_turn, is_first=True))


def rins_standby() -> int:
    return _run("rins_standby", "rins_ros.ros.estimator_node", before=partial(_wait_for_turn, is_first=False))


def dwm1001_bridge() -> int:
    return _run("dwm1001_bridge", "rins_ros.ros.dwm1001_bridge")


def serial_bridge() -> int:
    return _run("serial_bridge", "rins_ros.ros.serial_bridge")


def range_bridge() -> int:
    return _run("range_bridge", "rins_ros.ros.range_bridge")


def vehicle_emulator() -> int:
    return _run("vehicle_emulator", "rins_ros.cli.vehicle_emulator")


def flight_player() -> int:
    return _run("flight_player", "rins_ros.ros.player_node")


def dwm1001_emulator() -> int:
    return _run("dwm1001_emulator", "rins_ros.cli.dwm1001_emulator")


def mavlink_bridge() -> int:
    return _run("mavlink_bridge", "rins_ros.ros.mavlink_bridge")


def px4_bridge() -> int:
    return _run("px4_bridge", "rins_ros.ros.px4_bridge")


def sitl_radio() -> int:
    return _run("sitl_radio", "rins_ros.ros.sitl_radio")


def rins_monitor() -> int:
    return _run("rins_monitor", "rins_ros.cli.monitor", 130 if "--once" in sys.argv else 0)
