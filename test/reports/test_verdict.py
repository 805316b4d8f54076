"""The verdict goes by what an autopilot would have done, and the findings say only what is so."""

import json

import pytest
from support import room, saved

from benchmarks.simulated import changed, flight_of, only_the_room, without
from rins_ros.evaluation.preparing import prepare
from rins_ros.evaluation.replay import replay
from rins_ros.flights.loading import load_flight
from rins_ros.reports.findings import findings
from rins_ros.reports.verdict import verdict_of
from rins_ros.simulation.first_flight import measured, setup_of
from rins_ros.simulation.paths import blend, line
from rins_ros.simulation.sensors import simulate


def judged(flight, *layers, anchors=None, init=True):
    result = replay(*prepare(flight, layers, anchors, init))
    verdict = verdict_of(result)
    assert verdict.fit or all(";" in reason or ". It is" in reason for reason in verdict.reasons), "each has its cure"
    return verdict.fit, " ".join(verdict.reasons), " ".join(findings(result))


def hovering():
    return only_the_room(
        flight_of(duration_s=60.0, path=blend(setup_of("flight", 3).path, line((0, 0, 1.2)), 15.0, 4.0), volume_m=None)
    )


@pytest.mark.parametrize("init", [True, False])
@pytest.mark.parametrize("silent_s", [6.0, 40.0])
def test_a_tag_that_is_slow_to_begin_is_no_objection(silent_s, init):
    setup = setup_of("flight", 3)
    path = lambda t_s: setup.path(t_s - silent_s)  # noqa: E731
    flight = flight_of(duration_s=silent_s + 25.0, path=path, motors_s=(silent_s + 3.0, 99.0), volume_m=setup.volume_m)
    fit, reasons, said = judged(without(flight, "ranges", 0.0, silent_s), {"initial.yaw": 0.0}, init=init)
    assert fit and "range.silent" not in reasons + said


def test_a_heading_that_is_found_late_delays_the_arming_and_no_more():
    fit, reasons, _ = judged(flight_of(duration_s=40.0), init=False)
    assert fit and "would have armed only after" in reasons and "set initial.yaw" in reasons


@pytest.mark.parametrize(
    ("flight", "settings", "words"),
    [
        (lambda: without(room(), "imu", 15.0, 15.8), {}, "no pose for 0.8 s from 15 s"),
        (lambda: without(flight_of(duration_s=60.0), "ranges", 40.0, 44.0), {}, "range.silent"),
        (room, {"trust.yaw_sigma": 0.01}, "could have armed at no time, as the heading is unknown"),
        (hovering, {"trust.yaw_sigma": 0.06}, "would have followed an uncertain pose"),
        (hovering, {"trust.yaw_sigma": 0.06, "trust.wide_yaw_sigma": 0.0}, "would have had no pose"),
    ],
)
def test_what_the_autopilot_would_have_suffered_is_named(flight, settings, words):
    fit, reasons, _ = judged(flight(), settings)
    assert not fit and words in reasons, reasons


def test_a_walk_is_judged_as_the_flight_that_it_stands_for():
    walk = flight_of("carried", 30.0)
    fit, reasons, _ = judged(only_the_room(walk), anchors="01")
    assert not fit and "followed an uncertain pose" in reasons and "add a rangefinder" in reasons


def test_check_makes_the_verdict_the_exit_code(rins, tmp_path):
    short, sound = saved(flight_of(duration_s=6.0), tmp_path / "a"), saved(room(), tmp_path / "b")
    runs = ((short,), (sound, "--check"), (short, "--check"))
    assert [rins("replay", *run, "--init=truth", "--out", tmp_path / "o")[0] for run in runs] == [0, 0, 1]
    assert not json.loads((tmp_path / "o" / "metrics.json").read_text())["verdict"]["fit"]


@pytest.mark.study
@pytest.mark.parametrize("truth", [True, False])
def test_an_antenna_delay_is_told_once_and_not_after_calibrating(rins, tmp_path, truth):
    setup = setup_of("flight", 3)
    flight = changed(simulate(setup).flight, "ranges", lambda _, ranges: ranges - 0.4)
    flight = flight.with_streams(truth=flight.streams["truth"] if truth else None)
    flight.parameters.clear()
    flight.parameters.update({name: value for name, value in measured(setup).items() if name != "origin"})
    replaying = "replay", saved(flight, tmp_path / "f"), "--out", tmp_path / "o"
    before = rins(*replaying)[1]
    assert "m short as a whole" in before and "against the other" not in before
    assert rins("calibrate", tmp_path / "f", "--out", tmp_path / "c.yaml")[0] == 0
    after = rins(*replaying, "--config", tmp_path / "c.yaml")[1]
    assert "calibrat" not in after.replace(str(tmp_path), "") and " read" not in after


def test_swapped_anchors_are_not_sent_to_calibration():
    anchors = room().parameters
    fit, _, said = judged(room(), {"anchors.0": anchors["anchors.2"], "anchors.2": anchors["anchors.0"]})
    assert not fit and "anchor.swapped" in said and "calibrate" not in said


@pytest.mark.parametrize("name", ["carried-util", "carried-asl1"])
def test_a_walk_is_no_hover_and_not_all_anchors_are_short_against_the_others(flights, name):
    said = judged(load_flight(flights / name).with_streams(truth=None), init=False)[2]
    assert "been carried" in said and said.count("against the other anchors") <= 2
    assert not any(word in said for word in ("hover", "flying", "advice"))
