"""The release that speed is measured against, out of the repository's history."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

RELEASE = "1878ff9"
ROOT = Path(__file__).parents[1]


def environment_for(root: Path) -> dict[str, str]:
    """For a program that runs in that folder, on its code."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(root), os.environ.get("PYTHONPATH", "")])}


def checked_out() -> Path:
    """With its filter compiled."""
    folder = ROOT / "out" / "releases" / RELEASE
    if not folder.is_dir():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
        if archive.returncode:
            raise FileNotFoundError(f"the repository lacks the commit {RELEASE}")
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    code = "from rins_ros import Estimator, Settings; Estimator(Settings({'anchors.a': [0, 0, 0]}))"
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment_for(folder), check=True)
    return folder
