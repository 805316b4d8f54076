"""Short simulated flights, and ways to spoil and score them."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.simulated import flight_of, seconds
from rins_ros import Estimator
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.scoring import Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.flights.folder import write_folder
from rins_ros.pose_parts import NAMES
from rins_ros.settings.files import read_parameters

ROOT = Path(__file__).parents[1]
THESIS = read_parameters(ROOT / "config" / "thesis.yaml")


@cache
def room():
    return flight_of()


class Run(SimpleNamespace):
    def __repr__(self):
        return f"Run({self.status})"


def saved(flight, folder):
    folder.mkdir()
    write_folder(flight, folder)
    return folder


def fly(flight, *layers, init=True, anchors=None):
    flight, settings = prepare(flight, layers, anchors, init)
    estimator = Estimator(settings)
    estimates = list(filter(None, feed(estimator, flight)))
    run = Run(estimates=estimates, estimator=estimator, status=estimator.status())
    run.faults = {episode.fault.code: episode.fault for episode in estimator._counts.faults.values()}
    if estimates:
        run.poses = poses_of(estimates)[0]
        assert np.isfinite([estimate.row for estimate in estimates]).all()
        assert np.linalg.eigvalsh(run.poses.covariance).min() > 0.0
        errors = Truth(flight.streams["truth"]).errors(run.poses)
        run.t_s, run.error_m = seconds(run.poses), np.linalg.norm(errors.position_m, axis=1)
        run.position_m, run.attitude_rad, run.nees = errors.position_m, errors.attitude_rad, errors.nees[:, 0]
        run.trusted = np.array([estimate.trusted for estimate in estimates])
        run.horizontal, run.vertical, run.heading = (
            np.array([getattr(estimate, f"{name}_trusted") for estimate in estimates]) for name in NAMES.values()
        )
        run.misleading = np.mean(run.trusted & (run.error_m > 0.5) & (run.nees > 16.27))
        run.rmse = lambda start_s=0.0, end_s=np.inf: np.sqrt(
            np.nanmean(run.error_m[(run.t_s >= start_s) & (run.t_s < end_s)] ** 2)
        )
        run.at = lambda t_s: estimates[int(np.searchsorted(run.t_s, t_s))]
    return run
