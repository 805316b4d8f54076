import gc
import os

# Before NumPy, Numba or ROS is imported.
os.environ.update(OPENBLAS_NUM_THREADS="1", ROS_PYTHON_CHECK_FIELDS="1")

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=80, deadline=None, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000)  # by default, each full collection walks all of Numba and every cached flight
FLIGHTS = Path(__file__).parents[2] / "shared" / "flights"


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # compile once, not in every worker
        from rins_ros.estimation.fusion.warmup import warm_up

        warm_up()


@pytest.fixture
def flights():
    if not FLIGHTS.is_dir():
        pytest.skip("the recorded flights are not in ../shared/flights")
    return FLIGHTS


@pytest.fixture
def stage():
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    from rins_ros.ros.rehearsal import private_stage

    with private_stage() as opened:
        yield opened


@pytest.fixture
def rins(capsys):
    """Runs the command, and returns its exit code and all that it printed."""
    from rins_ros.cli.main import main

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, "".join(capsys.readouterr())

    return run
