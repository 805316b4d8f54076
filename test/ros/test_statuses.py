"""The usual mistakes are named."""

import pytest
from support import fly, room

from benchmarks.simulated import flight_of
from rins_ros import Estimator, Settings
from rins_ros.ros.dashboard import Row, screen
from rins_ros.ros.entries import OK
from rins_ros.ros.statuses import Statuses, Traffic


def resting(settings, accel):
    estimator = Estimator(settings)
    for i in range(100 * (accel is not None)):
        estimator.add_imu(10**10 + i * 10**7, (0, 0, 0), accel)
    return estimator.status()


def findings(run=None, layer=None, accel=None, **topics):
    settings = Settings(room().parameters, layer or {})
    traffic = {name: Traffic(f"/{name}", 100, 9.9) for name in ("imu", "range")} | {"mag": Traffic("/mag")} | topics
    status, latest = (run.status, run.estimates[-1]) if run else (resting(settings, accel), None)
    statuses = Statuses(settings, 8.0)
    entries = [entry for now_s in (10.0, 10.1) for entry in statuses.of(now_s, status, latest, traffic)]
    return entries[: len(entries) // 2], " | ".join(entry.message for entry in entries)


def test_a_healthy_flight_has_nothing_to_report():
    assert {entry.level for entry in findings(fly(room()))[0]} == {OK}


@pytest.mark.parametrize(
    ("situation", "words"),
    [
        ({}, "waiting for IMU data"),
        ({"imu": Traffic("/imu/dta")}, "/imu/dta is silent"),
        ({"range": Traffic("/range", 5, 2.0)}, "/range has gone silent"),
        ({"accel": (0, 0, 1.0)}, "in g"),
        ({"accel": (0, 0, 0.02)}, "no gravity"),
        ({"accel": (0, 0, -9.8)}, "upside down"),
        ({"layer": {"anchors.2": [0, -3, 0.35]}, "accel": (0, 0, 9.8)}, "in a line"),
        ({"layer": {"anchors": {"1": None, "2": None}}}, "/mag is silent"),
    ],
)
def test_mistakes(situation, words):
    assert words in findings(**situation)[1]


def test_an_unconfigured_anchor_and_an_unobservable_motion():
    assert "configured with the id '2'" in findings(fly(room(), {"anchors.2": None}))[1]
    assert "scenario 1: hovering" in findings(fly(flight_of("scenario-1", 60.0)))[1]
    assert "heading is unknown" in findings(fly(flight_of(duration_s=1.9), init=False))[1]


def view(run, layer=None, bridge=None):
    rows = {e.name: Row(e.level, e.message, {k: str(v) for k, v in e.values.items()}) for e in findings(run, layer)[0]}
    return screen("rins", rows, {"mavlink_bridge: autopilot": Row(OK, "", {"fuses": bridge})} if bridge else {})


def test_go_needs_the_parts_that_are_fused_and_a_bridge_knows_best():
    run = fly(room(), {"trust.position_sigma": 0.06})
    assert run.horizontal[-1] and not run.vertical[-1]
    is_go, text = view(run)
    assert not is_go and "horizontal position trusted, height wide, heading trusted" in text and "STOP" not in text
    assert view(run, {"autopilot.own_height": True})[0] and view(run, bridge="horizontal heading")[0]
    assert not view(run, {"autopilot.own_height": True}, "horizontal vertical heading")[0]
