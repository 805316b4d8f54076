"""Any sensor that repeats itself, steps or drifts is found, left out or followed, named, and taken back."""

import re
from itertools import pairwise

import numpy as np
import pytest
from support import fly

from benchmarks.recorded import opened
from benchmarks.simulated import changed, flight_of, of_anchor, only_the_room, without
from benchmarks.trials import SLIDING
from rins_ros import Estimator
from rins_ros.estimation import tuning
from rins_ros.estimation.filter.blocks import ALL_AXES
from rins_ros.estimation.filter.clock import Rejected
from rins_ros.estimation.filter.signatures import INFORMATION, SCORE
from rins_ros.estimation.fusion.suspects import slow_faults
from rins_ros.estimation.sensors.radio import MOST_SLOTS
from rins_ros.estimation.sensors.repeats import Raw
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.simulation.paths import blend, line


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
    raw, t_s = Raw(0.3, is_coarse=True), np.arange(0.0, 12.0, 0.05)
    for at_s, height_m in zip(t_s, np.round(1.502 - 0.3 * np.exp(-t_s / 2.0), 2), strict=True):
        raw.note(round(at_s * 1e9), (height_m,), True)
    assert raw.count > 40
    with pytest.raises(Rejected, match="frozen"):
        raw.note(30 * 10**9, raw.values, True)


@pytest.mark.study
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


@pytest.mark.study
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


@pytest.mark.study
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


@pytest.mark.parametrize("signs", [(-1, -1, -1), (-1, 1, 1), (1, -1, 1)])
def test_a_reversed_gyroscope_is_not_taken_for_a_heading_or_a_frame_on_a_flight_that_never_turns(flights, signs):
    flight, settings = opened(flights / "nanobench-circle", "012")
    run = fly(changed(flight, "imu", lambda _, rows: rows * [*signs, 1, 1, 1]), settings, init=False)
    assert set(run.faults) == {"imu.units"} and run.misleading < 0.01 and np.abs(run.attitude_rad[:, 2]).max() < 0.5


@pytest.mark.study
@pytest.mark.parametrize("anchors", ["012", "01", "02", "12"])
def test_a_shaken_accelerometer_and_a_drifting_barometer_are_both_named(flights, anchors):
    flight, settings = opened(flights / "shaken-util", anchors)
    runs = [fly(flown, settings, init=False) for flown in (flight.with_streams(flow=None), flight)]
    assert runs[0].faults["sensor.suspected"].subject == "pressure"
    assert all("imu.shaken" in run.faults and run.misleading == 0.0 and np.nanmean(run.nees) < 6.0 for run in runs)


def test_a_wrong_scale_is_withdrawn_once_the_flight_has_refuted_it():
    def doubled_for_a_while(t, rows):
        return rows * (1.0 + (t < 25.0) * np.array([1, 1, 1, 0, 0, 0]))

    run = fly(changed(flight_of(duration_s=70.0), "imu", doubled_for_a_while))
    assert "times the true rate" in run.faults["imu.units"].message and not run.at(24.0).trusted
    assert not run.status.faults and run.trusted[-1] and run.misleading < 0.02


def test_a_noisy_gyroscope_is_not_taken_for_one_with_a_wrong_gain():
    run = fly(only_the_room(flight_of(duration_s=60.0, hardware={"gyro_noise": 0.01})))
    gains = np.vstack([e.belief.bank.memories[:, e.belief.layout.spans["gyro_gain"]] for e in run.estimates[::20]])
    assert (np.abs(gains) == 1.0).all() and not run.faults  # reversed axes are tried on every flight


@pytest.mark.parametrize("imu_hz", [50.0, 100.0, 200.0])
def test_a_gyroscopes_noise_is_known_as_such_at_any_rate(imu_hz):
    hover = blend(line((0.0, 0.0, 0.1)), line((0.0, 0.0, 1.5)), 3.0, 4.0)
    flight = flight_of(duration_s=60.0, path=hover, hardware={"gyro_noise": 0.01, "imu_hz": imu_hz})
    belief = fly(only_the_room(flight)).estimates[-1].belief
    rows = belief.defence.signatures.copy()
    every = next(i for i, suspect in enumerate(belief.layout.suspects) if suspect.axis == ALL_AXES)
    assert rows[every + 1, INFORMATION] > 0.4 * rows[every, INFORMATION]  # in a hover it is all noise
    for score, is_a_fault in ((70.0, False), (110.0, True)):
        rows[every, [SCORE, INFORMATION]], rows[every + 1, INFORMATION] = (score, 300.0), 40.0
        assert (every in [finding.row for finding in slow_faults(rows, belief.layout)]) == is_a_fault


def test_a_followed_gain_reaches_the_turn_rate_and_the_smoother():
    sound = flight_of(duration_s=40.0)
    slow = changed(sound, "imu", lambda _, rows: rows * [0.8, 0.8, 0.8, 1, 1, 1])
    true, found = (np.array([e.rate_body_rad_s for e in fly(f).estimates[-1000:]]) for f in (sound, slow))
    assert (found * true).sum() / (true * true).sum() == pytest.approx(1.0, abs=0.07)
    metrics = replay(*prepare(slow, (), None, True), smooth=True).metrics
    assert metrics["smoothed"]["position_rmse_m"] < 0.15  # 0.45 on the raw gyroscope


def test_an_aid_stays_out_when_the_filter_starts_again(flights):
    run = fly(without(SLIDING.make(flights)[0], "imu", 32.0, 34.0))
    assert run.status.resets == 1 and run.at(31.9).belief.defence.bans
    assert run.estimates[-1].belief.defence.bans == run.at(31.9).belief.defence.bans


def test_an_anchor_that_takes_a_slot_inherits_no_suspicion():
    anchors = {f"A{i}": (4 * np.cos(i), 4 * np.sin(i), 0.2 * i) for i in range(MOST_SLOTS + 1)}
    flight = of_anchor(flight_of(anchors=anchors, duration_s=14.0), "A0", lambda t, m: np.where(t > 11.0, np.nan, m))
    beliefs = [estimate.belief for estimate in fly(flight).estimates]
    before, after = next(pair for pair in pairwise(beliefs) if pair[0].slots.keys() - pair[1].slots.keys())
    row = row_of(before, "range_bias", "DRIFT", before.slots["A0", 0])
    assert after.defence.signatures[row, INFORMATION] < 0.01 * before.defence.signatures[row, INFORMATION]


def row_of(belief, *suspect):
    return [(mode.block, mode.growth.name, axis) for _, mode, axis in belief.layout.suspects].index(suspect)


@pytest.mark.parametrize(
    "suspect, aid, columns",
    [
        (("height_offset", "DRIFT", 0), "height", [0]),
        (("range_bias", "DRIFT", 0), "ranges", [0]),
        (("accel_bias", "DRIFT", 2), "imu", [5]),
        (("gyro_bias", "DRIFT", 1), "imu", [1]),
        (("gyro_bias", "RATE", 0), "imu", [0]),
        (("gyro_bias", "RATE", ALL_AXES), "imu", [0, 1, 2]),
        (("odometry_way", "WORLD_DRIFT", 2), "odometry", [2]),
        (("odometry_way", "WORLD_SPEED", 2), "odometry", [2]),
    ],
)
def test_a_signature_is_the_error_that_a_small_fault_causes(monkeypatch, suspect, aid, columns):
    """Finite differences of the whole filter: two runs, with and without the fault."""
    flight, error = flight_of(duration_s=14.0, aids=("odometry" if aid == "odometry" else "height",)), 1e-4
    monkeypatch.setattr(
        tuning, "TUNING", tuning.TUNING._replace(drift_memory_s=1e9, sudden_memory_s=1e9, gain_per_s=0.0)
    )

    def last(flight):
        flight, settings = prepare(flight, [{"filter.hypotheses": 1}], None, True)
        estimator = Estimator(settings)
        return list(filter(None, feed(estimator, flight)))

    sound = last(flight)
    since_s = next(e.stamp_ns - flight.streams["imu"].stamps_ns[0] for e in sound if e.phase != "rest") * 1e-9

    def fault(t, rows):
        at_rest = rows[t[:, 0] < since_s].mean(axis=0)
        shape = t - since_s if "DRIFT" in suspect[1] else rows - at_rest
        return rows + error * (t > since_s) * shape * np.isin(range(rows.shape[1]), columns)

    belief = sound[-1].belief
    anchor = next(name for (name, _), slot in belief.slots.items() if slot == 0)
    spoilt = last(of_anchor(flight, anchor, fault) if aid == "ranges" else changed(flight, aid, fault))[-1].belief
    caused = (belief.bank.states[0, :6] - spoilt.bank.states[0, :6]) / error
    signature = belief.defence.signatures[row_of(belief, *suspect), :6]
    assert np.linalg.norm(caused - signature) < 0.2 * np.linalg.norm(caused)
