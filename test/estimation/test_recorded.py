"""Accuracy and honesty on real flights. docs/results.md has the figures over all subsets of anchors."""

import itertools

import numpy as np
import pytest
from support import fly

from benchmarks.recorded import flight_in, opened
from rins_ros import Phase, Settings
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.flights.loading import load_flight

IULUI, EUROC = ("iului-CircleSpin", "iului-SquareBob"), ("euroc-V1_02_medium", "euroc-V2_02_medium")
# What the README leads a pilot to expect: the most RMSE in metres, by the radio and the number of anchors.
GOOD, POOR, SIMULATED = {3: 0.35, 2: 0.6}, {3: 0.5, 2: 0.8}, {3: 0.15, 2: 0.5, 1: 1.2}
LEAST_USABLE = {3: 0.9, 2: 0.5}  # of the time
CELLS = [
    *((name, anchors, GOOD[len(anchors)]) for name in IULUI for anchors in ("013", "01")),
    *((name, anchors, SIMULATED[len(anchors)]) for name in EUROC for anchors in ("012", "01", "0")),
    *(("miluv-circular3D", anchors, POOR[len(anchors)]) for anchors in ("024", "02")),
]
SET_UP = ("range.units", "range.frozen", "anchor.", "frame.", "imu.", "clock.", "start.")


def over_subsets(folder, count):
    subsets = list(itertools.combinations(Settings(flight_in(folder).parameters).anchors, count))
    spread = np.unique(np.linspace(0, len(subsets) - 1, 6).round().astype(int))
    return [fly(*opened(folder, subsets[i])) for i in spread]


@pytest.mark.parametrize(
    ("name", "anchors", "target_m"), [*CELLS[:2], *(pytest.param(*cell, marks=pytest.mark.study) for cell in CELLS[2:])]
)
def test_with_the_flights_own_noise(flights, name, anchors, target_m):
    flight, layer = load_flight(flights / name), {"mag.enabled": len(anchors) == 1}
    metrics = replay(*prepare(flight, [layer], list(anchors), True)).metrics
    assert metrics["estimates"] > 0.99 * metrics["imu_samples"]
    # Ranges that are simulated as white, or an anchor that is kinder than most, leave the filter cautious.
    assert metrics["position_rmse_m"] <= target_m and 0.3 <= metrics["position_nees"] <= 6.0
    if len(anchors) == 3:
        run, truth = fly(flight, layer, init=False, anchors=list(anchors)), flight.streams["truth"]
        moved = np.linalg.norm(truth.values[:, :3] - truth.values[0, :3], axis=1) > 0.1
        late = run.poses.stamps_ns > truth.stamps_ns[moved.argmax()] + 20e9
        # The antenna delay is unknown too, and euroc's start on a table is taken for one on the floor.
        assert np.sqrt(np.nanmean(run.error_m[late] ** 2)) <= max(target_m, GOOD[3])
        assert np.nanmean(run.nees[late]) < 6.0


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "count", "most_m", "least_trusted"),
    [
        ("iului-CircleSpin", 3, GOOD[3], 0.7),
        ("iului-SquareBob", 3, GOOD[3], 0.4),  # it keeps crossing the anchors' plane, so its height is in doubt
        ("miluv-circular3D", 3, POOR[3], 0.7),
        ("utias-sine_xyz", 3, POOR[3], 0.7),
        ("carried-util", 3, POOR[3], 0.5),
        ("ardupilot-171", 2, 1.0, 0.02),
        ("blackbird-clover", 3, SIMULATED[3], 0.9),
        ("nanobench-circle", 2, 0.2, 0.5),
        ("vio-V2_02", 1, 0.2, 0.8),
    ],
)
def test_over_subsets_of_anchors_with_nothing_known_of_the_radio(flights, name, count, most_m, least_trusted):
    runs = over_subsets(flights / name, count)
    assert np.median([run.rmse() for run in runs]) <= most_m and np.median([np.nanmean(run.nees) for run in runs]) < 6.0
    assert np.mean([run.trusted.mean() for run in runs]) >= least_trusted
    assert np.mean([run.misleading for run in runs]) < (0.03 if name.startswith(("ardupilot", "utias")) else 0.01)
    assert not [code for run in runs for code in run.faults if code.startswith(SET_UP)]
    assert any(e.phase is Phase.CARRIED for e in runs[0].estimates) == name.startswith("carried")


@pytest.mark.study
@pytest.mark.parametrize(("name", "target_m"), [*((name, 0.2) for name in IULUI), ("twotags-SquareBob", 0.1)])
def test_smoothing_with_four_anchors(flights, name, target_m):
    metrics = replay(*opened(flights / name, "0123"), smooth=True).metrics
    assert metrics["smoothed"]["position_rmse_m"] <= min(target_m, metrics["position_rmse_m"])
    assert metrics["smoothed"]["position_nees"] < 6.0 and (metrics["position_rmse_m"] < 0.2 or name in IULUI)


@pytest.mark.study
@pytest.mark.parametrize(("name", "anchors"), [("miluv-circular3D", "0"), ("iului-SquareBob", "012")])
def test_smoothing_does_not_lose_where_the_position_stays_uncertain(flights, name, anchors):
    metrics = replay(*opened(flights / name, anchors), smooth=True).metrics
    assert metrics["smoothed"]["position_rmse_m"] < metrics["position_rmse_m"]


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "count"),
    [
        *((name, count) for name in ("iului-CircleSpin", "utias-sine_xyz") for count in (3, 2)),
        *((name, 2) for name in ("iului-SquareBob", "carried-util", "ardupilot-171")),
    ],
)
def test_an_autopilot_with_its_own_height_is_served(flights, name, count):
    runs = over_subsets(flights / name, count)
    assert np.mean([(run.horizontal & run.heading).mean() for run in runs]) >= LEAST_USABLE[count]


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "most_m", "least_usable"),
    [
        ("flow-utias-sine", 0.5, 0.7),
        ("flow-utias-fast", 0.6, 0.5),
        ("flow-bolt", 0.25, 0.9),
        ("flow-bitcraze1", 0.25, 0.9),
    ],
)
def test_one_anchor_with_optical_flow(flights, name, most_m, least_usable):
    runs = over_subsets(flights / name, 1)
    assert np.median([np.sqrt(np.nanmean((run.position_m[:, :2] ** 2).sum(axis=1))) for run in runs]) <= most_m
    assert np.mean([(run.horizontal & run.heading).mean() for run in runs]) >= least_usable
    assert np.mean([run.misleading for run in runs]) < 0.01 and np.median([np.nanmean(run.nees) for run in runs]) < 6.0
    assert not [code for run in runs for code in run.faults if code.startswith("flow.")]
