"""Short simulated flights, and ways to spoil and score them."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from rins_ros import Estimator
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.scoring import Truth
from rins_ros.evaluation.tracks import poses_of
from rins_ros.flights.flight import Stream
from rins_ros.flights.folder import write_folder
from rins_ros.settings.files import read_parameters
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.sensors import simulate
from rins_ros.simulation.setup import START_NS

ROOT = Path(__file__).parents[1]
THESIS = read_parameters(ROOT / "config" / "thesis.yaml")


def flight_of(name="room", duration_s=25.0, seed=0, hardware=None, **changes):
    setup = SETUPS[name]
    hardware = replace(setup.hardware, **{"imu_hz": 100.0, **(hardware or {})})
    return simulate(replace(setup, duration_s=duration_s, hardware=hardware, **changes), seed).flight


@cache
def room():
    return flight_of()


def seconds(stream):
    return (stream.stamps_ns - START_NS) * 1e-9


def stream_of(t_s, values):
    stamps_ns = START_NS + np.round(np.asarray(t_s) * 1e9).astype(np.int64)
    return Stream(stamps_ns, np.reshape(values, (len(stamps_ns), -1)), stamps_ns)


def altered(flight, name, **fields):
    return flight.with_streams(**{name: replace(flight.streams[name], **fields)})


def without(flight, name, start_s, end_s):
    stream = flight.streams[name]
    return flight.with_streams(**{name: stream[(seconds(stream) < start_s) | (seconds(stream) >= end_s)]})


class Run(SimpleNamespace):
    def __repr__(self):
        return f"Run({self.status})"


def only_the_room(flight, **more):
    kept = {name: value for name, value in flight.parameters.items() if name.startswith(("anchors", "volume", "tag"))}
    return replace(flight, parameters=kept | more)


def changed(flight, name, change):
    """`change` takes seconds and values, and returns new values."""
    stream = flight.streams[name]
    return altered(flight, name, values=change(seconds(stream)[:, None], stream.values))


def restamped(flight, name, change):
    stamps_ns = stream_of(change(seconds(flight.streams[name])), flight.streams[name].values).stamps_ns
    return altered(flight, name, stamps_ns=stamps_ns, arrivals_ns=stamps_ns)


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
        run.misleading = np.mean(run.trusted & (run.error_m > 0.5) & (run.nees > 16.27))
        run.rmse = lambda start_s=0.0, end_s=np.inf: np.sqrt(
            np.nanmean(run.error_m[(run.t_s >= start_s) & (run.t_s < end_s)] ** 2)
        )
        run.at = lambda t_s: estimates[int(np.searchsorted(run.t_s, t_s))]
    return run
