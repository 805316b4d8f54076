"""Two processes take turns at being the node, so that one is loaded and waiting when the other dies. Free of ROS."""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Callable

from rins_ros.errors import RinsError

FLAG = "--turns"
_YIELD_S, _POLL_S = 3.0, 0.02


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def wait_for_turn(path: str, is_first: bool, load: Callable[[], bool]) -> None:
    """The turn is a lock on `path`, which ends with the process. `load` says whether it is done.

    The one that waits leaves the cores to the other's start at first.
    """
    try:
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        raise RinsError(f"{FLAG} needs a file or folder that exists, not {path!r}: {error.strerror}") from None
    until_s = time.monotonic() + _YIELD_S
    while not ((is_first or time.monotonic() > until_s) and _take(lock)):
        if time.monotonic() > until_s and load():
            fcntl.flock(lock, fcntl.LOCK_EX)
            return
        time.sleep(_POLL_S)
