"""The accuracy targets, on real flights."""

import numpy as np
import pytest
from support import fly

from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.flights.loading import load_flight

IULUI, EUROC = ("iului-CircleSpin", "iului-SquareBob"), ("euroc-V1_02_medium", "euroc-V2_02_medium")
CELLS = [
    *((name, anchors, target) for name in IULUI for anchors, target in (("013", 0.28), ("01", 0.60))),
    *((name, anchors, target) for name in EUROC for anchors, target in (("012", 0.10), ("01", 0.45), ("0", 0.80))),
    ("miluv-circular3D", "024", 0.45),
    ("miluv-circular3D", "02", 0.80),
]


@pytest.mark.parametrize(("name", "anchors", "target_m"), CELLS)
def test_target(flights, name, anchors, target_m):
    flight, layer = load_flight(flights / name), {"mag.enabled": len(anchors) == 1}
    metrics = replay(*prepare(flight, [layer], list(anchors), True)).metrics
    assert metrics["estimates"] > 0.99 * metrics["imu_samples"]
    assert metrics["position_rmse_m"] <= target_m and 1.0 <= metrics["position_nees"] <= 6.0
    if len(anchors) == 3:
        run, truth = fly(flight, layer, init=False, anchors=list(anchors)), flight.streams["truth"]
        take_off_ns = truth.stamps_ns[
            (np.linalg.norm(truth.values[:, :3] - truth.values[0, :3], axis=1) > 0.1).argmax()
        ]
        assert np.sqrt(np.nanmean(run.error_m[run.poses.stamps_ns > take_off_ns + 20e9] ** 2)) <= 1.2 * target_m


@pytest.mark.parametrize(("name", "target_m"), list(zip(IULUI, (0.19, 0.14), strict=True)))
def test_smoothing_with_four_anchors(flights, name, target_m):
    metrics = replay(*prepare(load_flight(flights / name), init_truth=True), smooth=True).metrics
    assert metrics["smoothed"]["position_rmse_m"] <= min(target_m, metrics["position_rmse_m"])
    assert metrics["smoothed"]["position_nees"] < 6.0
