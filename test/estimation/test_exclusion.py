"""Any sensor that repeats itself, steps or drifts is found, left out or followed, named, and taken back."""

import re

import numpy as np
import pytest
from support import fly

from benchmarks.recorded import opened
from benchmarks.simulated import changed, flight_of, of_anchor, only_the_room
from rins_ros import Estimator
from rins_ros.estimation import tuning
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.sensors.repeats import Raw
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare


def held(start_s, end_s=np.inf):
    return lambda t, rows: np.where((t > start_s) & (t < end_s), rows[np.searchsorted(t[:, 0], start_s)], rows)


def faults_at_the_end(run):
    return {(fault.code, fault.subject) for fault in run.status.faults}


@pytest.mark.parametrize("aid", ["height", "pressure", "odometry", "rotors"])
def test_an_aid_that_repeats_its_value_is_left_out_named_and_taken_back(aid):
    flight = flight_of(duration_s=35.0, aids=(aid,))
    run = fly(changed(flight, aid, held(12.0, 25.0)))
    assert run.faults["sensor.frozen"].subject == aid and run.misleading == 0.0 and run.rmse() < 0.2
    share = run.status.counters[f"{aid}.frozen"] / len(flight.streams[aid])
    assert share == pytest.approx(12.7 / 35.0, abs=0.02) and not faults_at_the_end(run)


def test_a_coarse_sensor_that_settles_into_a_hover_is_not_taken_for_frozen():
    raw, t_s = Raw(0.3), np.arange(0.0, 12.0, 0.05)
    for at_s, height_m in zip(t_s, np.round(1.502 - 0.3 * np.exp(-t_s / 2.0), 2), strict=True):
        raw.note(round(at_s * 1e9), (height_m,), True)
    assert raw.count > 40
    with pytest.raises(Rejected, match="frozen"):
        raw.note(30 * 10**9, raw.values, True)


@pytest.mark.parametrize("by_m", [-0.5, 0.5])
@pytest.mark.parametrize(
    "name, anchors, of_all",
    [("euroc-V1_02_medium", "012", True), ("iului-CircleSpin", "013", True), ("euroc-V1_02_medium", "012", False)],
)
def test_a_step_of_the_ranges_is_followed(flights, name, anchors, by_m, of_all):
    flight, settings = opened(flights / name, anchors)
    t_s = (flight.streams["ranges"].stamps_ns - flight.streams["imu"].stamps_ns[0])[:, None] * 1e-9

    def step(_, ranges_m):
        return ranges_m + by_m * (t_s > 30.0)

    run = fly(changed(flight, "ranges", step) if of_all else of_anchor(flight, "0", step), settings, init=False)
    assert run.misleading < 0.02 and run.rmse(-np.inf) < 0.3 and run.horizontal.mean() > 0.95


@pytest.mark.parametrize("slides_s, last_ban", [(20.0, "20 s"), (np.inf, "60 s")])
def test_odometry_that_slides_is_outvoted_and_tried_again(flights, slides_s, last_ban):
    flight, settings = opened(flights / "vio-V2_02", "012")
    slid = changed(
        flight, "odometry", lambda t, poses: poses + 0.05 * (t - t[0] - 30.0).clip(0.0, slides_s) * np.eye(7)[0]
    )
    run = fly(slid, settings, init=False)
    fault = run.faults["sensor.left_out"]
    assert (
        fault.subject == "odometry" and last_ban in fault.message and run.misleading == 0.0 and run.rmse(-np.inf) < 0.25
    )
    assert bool(faults_at_the_end(run)) == (slides_s == np.inf)


@pytest.mark.parametrize(
    "gains, words",
    [
        ((2, 2, 2), r"(1\.[4-9]|2\.[0-2]) times the true rate, or more"),
        ((-1, 1, 1), "sign on the body's x:"),
        ((1, -1, 1), "body's y:"),
    ],
)
def test_a_gyroscope_with_a_wrong_gain_is_named_and_the_anchors_are_not(flights, gains, words):
    flight, settings = opened(flights / "iului-SquareBob", "013")
    run = fly(changed(flight, "imu", lambda _, rows: rows * [*gains, 1, 1, 1]), settings, init=False)
    assert re.search(words, run.faults["imu.units"].message) and "frame.mirrored" not in run.faults
    assert run.misleading < 0.02 and not run.horizontal[-1]


def test_a_noisy_gyroscope_is_not_taken_for_one_with_a_wrong_gain():
    run = fly(only_the_room(flight_of(duration_s=60.0, hardware={"gyro_noise": 0.01})))
    gains = np.vstack([e.belief.bank.memories[:, e.belief.layout.spans["gyro_gain"]] for e in run.estimates[::20]])
    assert (gains == 1.0).all() and not run.faults


@pytest.mark.parametrize("block, aid", [("height_offset", "height"), ("range_bias", "ranges"), ("accel_bias", "imu")])
def test_a_signature_is_the_error_that_a_small_fault_causes(monkeypatch, block, aid):
    """Finite differences of the whole filter: two runs, with and without a drift."""
    flight, error = flight_of(duration_s=14.0, aids=("height",)), 1e-4
    monkeypatch.setattr(tuning, "TUNING", tuning.TUNING._replace(drift_memory_s=1e9, gain_per_s=0.0))

    def last(flight):
        flight, settings = prepare(flight, [{"filter.hypotheses": 1}], None, True)
        estimator = Estimator(settings)
        return list(filter(None, feed(estimator, flight)))

    sound = last(flight)
    since_s = next(e.stamp_ns - flight.streams["imu"].stamps_ns[0] for e in sound if e.phase != "rest") * 1e-9

    def drift(t, rows):
        return rows + error * (t - since_s).clip(0.0) * np.eye(rows.shape[1])[-1]

    belief = sound[-1].belief
    anchor = next(name for (name, _), slot in belief.slots.items() if slot == 0)
    spoilt = last(of_anchor(flight, anchor, drift) if aid == "ranges" else changed(flight, aid, drift))[-1].belief
    row = next(
        row
        for row, (_, mode, axis) in zip(belief.defence.signatures, belief.layout.suspects, strict=True)
        if (mode.block, mode.growth.name, axis) == (block, "DRIFT", 2 * (aid == "imu"))
    )
    caused = (belief.bank.states[0, :6] - spoilt.bank.states[0, :6]) / error
    assert np.linalg.norm(caused - row[:6]) < 0.2 * np.linalg.norm(caused)
