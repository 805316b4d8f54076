"""Optical flow: what it gives on few anchors, what is learned of it, and what must do no harm."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml
from support import fly

from benchmarks.simulated import changed, flight_of, only_the_room, without
from rins_ros import Estimator, Settings
from rins_ros.calibration import calibrate
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.simulation.library import SETUPS


@cache
def flown(table=False, duration_s=40.0, seed=0, **hardware):
    """On one anchor. The filter knows the room, the field and the camera's place."""
    flight = flight_of("flow", duration_s, seed, hardware, **({} if table else {"table_m": None}))
    return only_the_room(flight, **{name: flight.parameters[name] for name in ("mag.field", "flow.offset")})


@cache
def sound():
    return fly(flown())


@cache
def bare():
    return fly(flown().with_streams(flow=None))


def mounted(flight, yaw_rad, y_sign=1):
    turn = np.array([[math.cos(yaw_rad), -math.sin(yaw_rad), 0], [math.sin(yaw_rad), math.cos(yaw_rad), 0], [0, 0, 1]])
    return changed(flight, "flow", lambda _, rows: rows @ turn * [1, y_sign, 1])


def is_honest(run):
    return run.misleading < 0.005 and np.nanmean(run.nees) < 6.0


@pytest.mark.study
def test_one_anchor_holds_with_it():
    runs = [fly(flown(seed=seed)) for seed in range(4)]
    others = [fly(flown(seed=seed).with_streams(flow=None)) for seed in range(4)]
    assert np.mean([run.rmse() for run in runs]) < min(0.25, 0.5 * np.mean([run.rmse() for run in others]))
    assert all(run.trusted.mean() > 0.95 and is_honest(run) and not run.faults for run in runs)


@pytest.mark.parametrize(("scale", "delay_s", "noise"), [(0.75, 0.08, 0.02), (1.15, 0.0, 0.08)])
def test_scale_delay_and_noise_are_learned(scale, delay_s, noise):
    hardware = {"flow_scale": scale, "flow_delay_s": delay_s, "flow_noise": noise}
    run = fly(flight_of("flow", 50.0, hardware=hardware, anchors=SETUPS["room"].anchors, table_m=None))
    late = [estimate.belief for estimate in run.estimates[2000::50]]
    assert np.mean([belief.block("flow_scale")[0] for belief in late]) == pytest.approx(scale, abs=0.07)
    assert late[-1].block("flow_delay")[0] == pytest.approx(delay_s, abs=0.025)
    assert 0.5 < np.mean([belief.memory("flow_noise")[0] for belief in late]) / noise < 1.5


def test_the_cameras_place_is_allowed_for():
    flight = flown(flow_offset_m=(0.4, 0.3, -0.05))
    assert fly(flight).rmse() < 0.6 * fly(flight, {"flow.offset": (0.0, 0.0, 0.0)}).rmse()


@pytest.mark.parametrize("has_volume", [True, False])
def test_it_needs_no_rangefinder_on_a_known_floor_or_after_a_rest_on_it(has_volume):
    flight = flown().with_streams(height=None)
    flight = replace(flight, parameters={k: v for k, v in flight.parameters.items() if has_volume or "volume" not in k})
    run = fly(flight)
    assert run.rmse() < 0.6 * fly(flight.with_streams(flow=None)).rmse() and is_honest(run) and not run.faults


def noise(rows):
    return np.random.default_rng(0).normal(0.0, 0.15, rows.shape) * [1, 1, 0] + [0, 0, 0.8]


SPOILT = {
    "dark, and says so": lambda t, rows: np.where(t > 15, 10.0 * noise(rows) * [1, 1, 0.002], rows),
    "blank: zeros": lambda t, rows: np.where(t > 15, [0.0, 0.0, 0.8], rows),
    "blank: noise": lambda t, rows: np.where(t > 15, noise(rows), rows),
    "blank throughout": lambda _, rows: noise(rows),
    "blank in patches": lambda t, rows: np.where(t % 4 > 3, [0.0, 0.0, 0.8], rows),
    "wild at take-off": lambda t, rows: np.where(t < 4.6, 10.0 * noise(rows) * [1, 1, 0.1] + [1, 0, 0], rows),
}


@pytest.mark.study
@pytest.mark.parametrize("name", SPOILT)
def test_a_poor_floor_does_no_harm(name):
    run = fly(changed(flown(), "flow", SPOILT[name]))
    assert run.rmse() < 1.2 * bare().rmse() and is_honest(run) and "flow.mounting" not in run.faults


def test_it_is_taken_back_after_a_blank_floor():
    run = fly(changed(flown(), "flow", lambda t, rows: np.where((t > 12) & (t < 20), noise(rows), rows)))
    assert ["flow" in run.at(t_s).belief.believed(run.at(t_s).stamp_ns) for t_s in (11, 19, 27)] == [True, False, True]


@pytest.mark.parametrize("has_rangefinder", [True, False])
def test_a_table_does_no_harm(has_rangefinder):
    flight = flown(table=True) if has_rangefinder else flown(table=True).with_streams(height=None)
    run = fly(flight)
    assert np.ptp(np.diff(flown(table=True).streams["height"].values[:, 0])) > 1.0
    assert run.rmse() < fly(flight.with_streams(flow=None)).rmse() and is_honest(run)


@pytest.mark.study
@pytest.mark.parametrize("y_sign", [1, -1])
@pytest.mark.parametrize("degrees", [0, 45, 90, 180, 270])
def test_a_wrong_mounting_is_named_with_its_cure(degrees, y_sign):
    flight = mounted(flown(), math.radians(degrees), y_sign)
    run = fly(flight)
    # It is fused for the seconds that it takes to show, and one anchor is slow to mend that.
    misleads = run.trusted & (run.error_m > 0.5) & (run.nees > 16.27)
    assert run.rmse(20.0) < 1.2 * bare().rmse(20.0) and np.nanmean(run.nees) < 6.0
    assert not misleads[run.t_s > (8.0 if degrees == 45 else 0.0)].any()  # a small turn passes for a wrong velocity
    assert ("flow.mounting" in run.faults) == ((degrees, y_sign) != (0, 1))
    if fault := run.faults.get("flow.mounting"):
        cure = {name: yaml.safe_load(value) for name, value in re.findall(r"(flow\.\w+) to (\[.*?\])", fault.message)}
        mended = fly(flight, cure)
        assert mended.rmse() < 1.05 * sound().rmse() and not mended.faults


def test_it_carries_trust_over_a_blackout_but_only_while_it_is_used():
    flight = without(flown(), "ranges", 20.0, 26.0)
    run = fly(flight)
    assert run.at(25.5).trusted and not run.faults["range.silent"].blocks_trust and is_honest(run)
    assert not fly(flight, {"flow.min": 5.0}).at(25.5).trusted


def test_bad_samples_are_counted_and_dropped():
    estimator = Estimator(Settings({"anchors.a": (0.0, 0.0, 0.0)}))
    for k, sample in enumerate([((math.nan, 0), None), ((0, 1e3), None), ((0, 0), 0.05), ((0, 0), 200), ((0, 0), -1)]):
        estimator.add_flow(k * 10**8, *sample)
    wanted = {"flow.not_finite": 1, "flow.out_of_range": 2, "flow.poor": 1, "flow.negative": 1}
    assert estimator.status().counters == wanted


def test_the_smoother_uses_it():
    flights = flown(), flown().with_streams(flow=None)
    both, alone = (replay(*prepare(flight, init_truth=True), smooth=True).metrics for flight in flights)
    assert both["smoothed"]["position_rmse_m"] < min(both["position_rmse_m"], alone["smoothed"]["position_rmse_m"])
    assert both["smoothed"]["position_nees"] < 6.0


@pytest.mark.study
@pytest.mark.parametrize(("degrees", "y_sign"), [(6, 1), (90, -1)])
def test_calibration_finds_mounting_scale_and_delay(degrees, y_sign):
    hardware = {"flow_scale": 0.8, "flow_delay_s": 0.06}
    flight = flight_of("flow", 50.0, hardware=hardware, anchors=SETUPS["room"].anchors, table_m=None)
    values = calibrate(*prepare(mounted(flight, math.radians(degrees), y_sign), init_truth=True)).values
    np.testing.assert_allclose(values["flow.scale"], (1.25, 1.25 * y_sign), atol=0.1)
    assert values["flow.rotation"][2] == pytest.approx(math.radians(degrees), abs=0.04)
    assert values["flow.time_offset"] == pytest.approx(-0.06, abs=0.02)


def test_calibration_refuses_flow_that_was_never_used():
    flight = changed(flown(duration_s=20.0), "flow", lambda _, rows: rows * [1, 1, 0])
    result = calibrate(*prepare(flight, init_truth=True))
    assert "hardly used" in result.refusals["flow.*"] and not any("flow" in name for name in result.values)
