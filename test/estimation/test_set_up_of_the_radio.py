"""Radios that are not calibrated, or that filter their ranges: allowed for, or named."""

import numpy as np
import pytest
from support import fly

from benchmarks.recorded import opened
from benchmarks.simulated import altered, averaged, changed, flight_of, only_the_room, uneven
from rins_ros.estimation.sensors.roughness import Roughness
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.simulation.paths import from_rest, waves

THREES = [("iului-CircleSpin", "012"), ("iului-SquareBob", "123"), ("euroc-V1_02_medium", "012")]


@pytest.mark.study
@pytest.mark.parametrize("name, anchors", THREES)
def test_ranges_that_are_a_tenth_long_are_named(flights, name, anchors):
    flight, settings = opened(flights / name, anchors)
    run = fly(changed(flight, "ranges", lambda _, m: 1.1 * m), settings, init=False)
    assert "long" in run.faults["range.offset"].message and run.misleading < 0.04


@pytest.mark.study
@pytest.mark.parametrize(
    "name, anchors", [("iului-SquareBob", "123"), ("iului-SquareBob", "0123"), ("iului-CircleSpin", "0123")]
)
def test_anchors_that_read_unevenly_short_are_learned_or_named(flights, name, anchors):
    """Three that differ by less pass for a missed mark; docs/how-it-works/sensor-models.md has that limit."""
    flight, settings = opened(flights / name, anchors)
    run = fly(uneven(flight), settings, init=False)
    assert run.misleading < 0.01 and run.horizontal.mean() > 0.8 and run.rmse(-np.inf) < 0.5
    assert ("start.pose" in run.faults) == (anchors == "123")
    assert anchors != "123" or "range.biases" in run.faults["start.pose"].message


@pytest.mark.study
@pytest.mark.parametrize("name, anchors", THREES[1:])
def test_a_radio_that_averages_is_named_and_nothing_else_is_blamed(flights, name, anchors):
    flight, settings = opened(flights / name, anchors)
    run = fly(averaged(flight, 15), settings, init=False)
    assert set(run.faults) == {"range.smoothed"} and run.misleading < 0.03 and run.rmse(-np.inf) < 0.45


def test_smoothing_that_ends_is_no_longer_allowed_for():
    flight = flight_of(duration_s=40.0)
    raw, smooth = flight.streams["ranges"], averaged(flight, 10).streams["ranges"]
    is_early = (raw.stamps_ns - raw.stamps_ns[0] < 20e9)[:, None]
    run = fly(altered(flight, "ranges", values=np.where(is_early, smooth.values, raw.values)))
    assert [run.at(t_s).belief.memory("range_is_smoothed")[0] for t_s in (19.0, 39.0)] == [1.0, 0.0]
    assert not run.status.faults and abs(run.estimates[-1].belief.block("range_delay")[0]) < 0.1


def test_the_smoother_allows_for_the_lag_too():
    metrics = replay(*prepare(averaged(flight_of(duration_s=40.0), 10), (), None, True), smooth=True).metrics
    assert metrics["smoothed"]["position_rmse_m"] < metrics["position_rmse_m"] < 0.25


@pytest.mark.parametrize(
    "sigma_m, count, rate_hz, is_smoothed",
    [(0.05, 15, 10, True), (0.02, 5, 10, True), (0.05, 1, 10, False), (0.015, 1, 100, False), (0.0, 1, 10, False)],
)
def test_roughness_tells_a_filter_from_a_good_radio_and_from_a_simulator(sigma_m, count, rate_hz, is_smoothed):
    t_s, roughness, verdicts = np.arange(0.0, 60.0, 1.0 / rate_hz), Roughness(0.008), []
    noise_m = np.convolve(np.random.default_rng(0).normal(0.0, sigma_m, len(t_s)), np.ones(count) / count, "same")
    for at_s, range_m in zip(t_s, 5.0 + np.sin(t_s) + noise_m, strict=True):
        roughness.note(("0", 0), round(at_s * 1e9), range_m)
        verdicts.append(roughness.is_smoothed)
    assert set(verdicts[5 * rate_hz :]) == {is_smoothed}


@pytest.mark.parametrize("told, is_named", [({}, True), ({"range.sigma": 0.004}, False)])
def test_a_precise_radio_can_be_declared(told, is_named):
    run = fly(only_the_room(flight_of(duration_s=12.0, hardware={"range_sigma_m": 0.004})), told)
    assert ("range.smoothed" in run.faults) == is_named


@pytest.mark.parametrize("seed", [37, 61])
def test_a_noisy_imu_in_a_slow_sway_is_not_taken_for_late_ranges(seed):
    sway = from_rest(waves((0, 0, 1.3, 0), (0.3, 0.3, 0.2, 0.03), (11, 9, 13, 15)), 3.0, ground_m=(0, 0, 0.1))
    radio = {"vibration_m_s2": 0.0, "range_wander_m": 0.1, "range_offset_m": 0.1}
    flight = only_the_room(flight_of(duration_s=45.0, seed=seed, path=sway, aids=("pressure",), hardware=radio))
    sigmas = np.array([0.14, 0.07, 0.03, 0.5, 1.7, 1.4]) * np.sqrt(100 / 250)  # of PX4's simulator
    noise = np.random.default_rng(seed).normal(size=flight.streams["imu"].values.shape) * sigmas
    run = fly(changed(flight, "imu", lambda t, rows: rows + noise * np.where(t > 2.0, 1.0, 0.08)))
    assert run.estimates[-1].belief.block("range_delay")[0] > 0.2 and "clock.offset" not in run.faults
