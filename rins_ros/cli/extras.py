"""`rins extras`."""

from __future__ import annotations

import shutil
import subprocess
import sys
from argparse import Namespace
from importlib.metadata import version

from rins_ros import extras
from rins_ros.errors import RinsError
from rins_ros.staging import staged


def run(_: Namespace) -> None:
    """pip is held to the system's NumPy, which the system's SciPy needs, and writes to a folder of ours alone."""
    target = extras.folder()
    with staged(target.parent) as scratch:
        command = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--target",
            str(scratch / target.name),
            f"numpy=={version('numpy')}",
        ]
        if subprocess.run([*command, *extras.PACKAGES.values()], check=False).returncode:
            raise RinsError("pip failed, and nothing was changed; its messages are above")
        shutil.rmtree(target, ignore_errors=True)
    print(f"Installed in {target}. Only rins_ros looks there; remove the folder to undo this.")
    # Now, so that the first flight does not run slowly meanwhile.
    subprocess.run([sys.executable, "-m", "rins_ros.estimation.fusion.warmup"], check=False)
