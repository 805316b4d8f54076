"""Each mistake is named, with its cure, and none is trusted while it is wrong."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ROOT, fly

from benchmarks.recorded import opened
from benchmarks.simulated import (
    altered,
    averaged,
    changed,
    flight_of,
    mirrored,
    of_anchor,
    only_the_room,
    restamped,
    stream_of,
    without,
)
from rins_ros import Estimator, Settings
from rins_ros.evaluation.feed import feed
from rins_ros.evaluation.preparing import prepare
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import line

FIVE = {**SETUPS["room"].anchors, "3": (-3.0, 3.0, 2.8), "4": (3.5, 3.0, 2.5)}


@cache
def clean(five=False, aids=()):
    flight = flight_of(duration_s=30.0, aids=aids, **({"anchors": FIVE} if five else {}))
    start = prepare(flight, init_truth=True)[1]
    return only_the_room(flight, **{name: start[name] for name in ("initial.position", "initial.yaw")})


def given(flight, parameters):
    return replace(flight, parameters=flight.parameters | parameters)


def imu(change):
    return changed(clean(), "imu", change)


def turned(*angles):
    return imu(lambda _, rows: (rows.reshape(-1, 3) @ Rotation.from_euler("xyz", angles).as_matrix()).reshape(-1, 6))


def shaken(t, rows):
    """One-sided spikes that come and go, as from a loose mount."""
    spikes = np.random.default_rng(0).exponential(2.0, (len(rows), 2)) * (t > 5.0) * (np.sin(2.0 * t + [0, 1]) > 0.0)
    return rows + np.pad(spikes, ((0, 0), (3, 1)))


def on_another_clock():
    return altered(clean(), "ranges", stamps_ns=clean().streams["ranges"].stamps_ns - 40 * 10**9)


def from_two_tags():
    ranges = clean().streams["ranges"]
    tags = np.where(np.arange(len(ranges)) % 2, "a", "b").astype(object)
    return given(altered(clean(), "ranges", tag_ids=tags), {"tags.a": (0.0, 0.0, 0.0)})


def with_a_wild_rangefinder():
    t_s = np.arange(600) / 20.0
    heights_m = np.where(t_s < 10.0, np.nan, np.random.default_rng(0).uniform(1.0, 60.0, 600))
    return clean().with_streams(height=stream_of(t_s, heights_m))


_FLOW = "height", "flow"
A = SETUPS["room"].anchors
SOMETIMES = np.random.default_rng(0).uniform(-1.0, 1.5, (len(clean().streams["ranges"]), 1)).clip(0.0)
# The flight, the code, words of its message, and whether the estimate is trusted again at the end.
MISTAKES = {
    "no ranges": (lambda: without(clean(), "ranges", 0.1, 99), "range.silent", "no usable range", False),
    "ranges stop": (lambda: without(clean(), "ranges", 15, 99), "range.silent", "driver", False),
    "flow mirrored": (
        lambda: changed(clean(aids=_FLOW), "flow", lambda _, rows: rows * [1, -1, 1]),
        "flow.mounting",
        r"mirrored: set flow.scale to \[1.00, -1.00\]$",
        True,
    ),
    "flow in the dark": (
        lambda: changed(clean(aids=_FLOW), "flow", lambda t, rows: rows * np.where(t > 12, [1, 1, 0], 1)),
        "flow.blind",
        "light the floor",
        True,
    ),
    "flow with no floor": (
        lambda: replace(
            without(clean(aids=("flow",)), "imu", 0.0, 12.0), parameters={f"anchors.{n}": at for n, at in A.items()}
        ),
        "flow.floor",
        "volume.min",
        None,
    ),
    "one frozen": (
        lambda: of_anchor(clean(True), "1", lambda t, r: np.where(t > 12, 4.5, r)),
        "range.frozen",
        "anchor 1",
        True,
    ),
    "feet": (lambda: changed(clean(), "ranges", lambda _, r: r / 0.3048), "range.units", "feet", False),
    "long": (
        lambda: changed(clean(), "ranges", lambda _, r: r + 0.7),
        "range.offset",
        r"range.offset to 0\.[67]",
        True,
    ),
    "blocked": (
        lambda: of_anchor(clean(), "2", lambda t, r: r + SOMETIMES * (t > 8)),
        "range.blocked",
        "anchor 2",
        True,
    ),
    "mistyped": (lambda: given(clean(True), {"anchors.1": (4.5, -3.5, 0.5)}), "anchor.position", "anchor 1", True),
    "knocked": (
        lambda: of_anchor(clean(True), "0", lambda t, r: r - 0.9 * (t > 12)),
        "anchor.position",
        "anchor 0",
        True,
    ),
    "swapped": (lambda: given(clean(), {"anchors.0": A["2"], "anchors.2": A["0"]}), "anchor.swapped", "0 and 2", False),
    "unheard": (lambda: given(clean(), {"anchors.X": (3.0, 3.0, 2.0)}), "anchor.silent", "anchor X", True),
    "unlisted": (lambda: given(clean(True), {"anchors.4": None}), "anchor.unknown", "'4'", True),
    "in a line": (
        lambda: given(clean().with_anchors(["0", "1"]), {"anchors.2": (0, -3, 0.35)}),
        "anchor.in_line",
        "line",
        None,
    ),
    "unplaced tag": (from_two_tags, "tag.unknown", "tags.<id>", True),
    "left-handed": (lambda: mirrored(clean(), (1, -1, 1)), "frame.mirrored", "sign of y", False),
    "z down": (lambda: mirrored(clean(), (1, -1, -1)), "frame.mirrored", "z (down|if)", False),
    "on its side": (lambda: turned(1.5708, 0, 0), "imu.mounting", r"imu.rotation to \[1.57\d*, 0.0+, 0.0+\]", False),
    "in g": (lambda: imu(lambda _, rows: rows / [1, 1, 1, 9.81, 9.81, 9.81]), "imu.units", "in g", False),
    "in degrees": (lambda: imu(lambda _, rows: rows * [57.3, 57.3, 57.3, 1, 1, 1]), "imu.units", "degrees", False),
    "no gravity": (lambda: imu(lambda _, rows: rows - [0, 0, 0, 0, 0, 9.81]), "imu.gravity", "raw topic", False),
    "imu frozen": (lambda: imu(lambda t, rows: np.where(t > 25, rows[2500], rows)), "imu.frozen", "repeats", False),
    "late": (lambda: restamped(clean(), "ranges", lambda t: t + 0.3), "clock.offset", r"time_offset to -0\.[23]", True),
    "another clock": (on_another_clock, "clock.offset", "40.0 s behind", False),
    "bursts": (
        lambda: restamped(clean(), "ranges", lambda t: np.ceil(t * 2.5) / 2.5),
        "clock.batched",
        "0.40 s",
        False,
    ),
    "imu bursts": (lambda: restamped(clean(), "imu", lambda t: np.ceil(t * 10) / 10), "clock.batched", "imu", False),
    "off its mark": (
        lambda: given(clean(), {"initial.position": (-1.0, 1.5, 0.1)}),
        "start.pose",
        "initial.position",
        True,
    ),
    "facing back": (
        lambda: given(clean(), {"initial.yaw": clean().parameters["initial.yaw"] - 3.14}),
        "start.pose",
        "1(7[5-9]|80)°",
        True,
    ),
    "gyroscope reversed": (
        lambda: imu(lambda _, rows: rows * [-1, -1, -1, 1, 1, 1]),
        "imu.units",
        "sign on the body's x and y and z",
        False,
    ),
    "gyroscope jolted": (
        lambda: imu(lambda t, rows: rows + (t > 15.0) * (t < 15.3) * np.array([3.0, 0, 5.0, 0, 0, 0])),
        "estimate.inconsistent",
        "check",
        None,
    ),
    "ids rotated": (
        lambda: given(clean(), {"anchors.0": A["1"], "anchors.1": A["2"], "anchors.2": A["0"]}),
        "anchor.swapped",
        "give 0 the place of 2, 2 the place of 1, 1 the place of 0",
        False,
    ),
    "accelerometer reversed": (
        lambda: imu(lambda _, rows: rows * [1, 1, 1, -1, -1, -1]),
        "imu.mounting",
        "three signs",
        False,
    ),
    "accelerometer halved": (lambda: imu(lambda _, rows: rows / [1, 1, 1, 2, 2, 2]), "imu.units", "reads 4.9", False),
    "accelerometer doubled": (lambda: imu(lambda _, rows: rows * [1, 1, 1, 2, 2, 2]), "imu.units", "reads 19", False),
    "rangefinder frozen": (
        lambda: changed(clean(aids=("height",)), "height", lambda t, m: np.where(t > 12, 1.2, m)),
        "sensor.frozen",
        "rangefinder",
        True,
    ),
    "odometry reversed": (
        lambda: changed(clean(aids=("odometry",)), "odometry", lambda _, poses: poses * [1, 1, -1, 1, 1, 1, 1]),
        "sensor.left_out",
        "odometry",
        None,
    ),
    "averaged": (lambda: averaged(clean(), 15), "range.smoothed", "switch its filter off", None),
    "accelerometer a quarter high": (
        lambda: imu(lambda t, rows: rows * (1.0 + 0.25 * (t > 10.0) * np.array([0, 0, 0, 1, 1, 1]))),
        "imu.units",
        r"reads 1[12]\.",
        False,
    ),
    "shaken": (lambda: imu(shaken), "imu.shaken", "propellers", None),
    "barometer drifts": (
        lambda: changed(clean(aids=("pressure",)), "pressure", lambda t, pa: pa - 0.42 * (t - 8.0).clip(0.0)),
        "sensor.suspected",
        "barometer",
        True,
    ),
    "beyond a wall": (lambda: given(clean(), {"volume.max": (0.8, 4.0, 3.0)}), "volume.left", "volume.max in x", True),
    "hPa": (
        lambda: changed(clean(aids=("pressure",)), "pressure", lambda _, p: p / 100),
        "pressure.units",
        "hPa",
        True,
    ),
    "NaN": (with_a_wild_rangefinder, "sensor.dropped", "not_finite", True),
    "wild rangefinder": (with_a_wild_rangefinder, "sensor.disbelieved", "rangefinder", None),
}


@pytest.mark.study
@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_named_and_does_not_mislead(name):
    make, code, words, recovers = MISTAKES[name]
    run = fly(make(), init=False)
    assert code in run.faults and re.search(words, run.faults[code].message), run.faults
    if name in ("on its side", "in g", "no gravity", "accelerometer reversed"):  # on these it must not start at all
        assert not run.estimates and run.faults[code] in run.status.faults and run.faults[code].blocks_trust
    else:
        assert run.estimates and run.misleading < 0.02 and recovers in (None, run.estimates[-1].trusted)
        assert not recovers or run.rmse(24.0) < 0.35


def test_every_code_has_a_test_and_a_row_in_the_manual():
    source = "".join(path.read_text() for path in (ROOT / "rins_ros" / "estimation" / "integrity").rglob("*.py"))
    codes = set(re.findall(r'(?:Fault\(|_blocking\(|] = )\s*"(\w+\.\w+)"', source))
    assert codes == {code for _, code, *_ in MISTAKES.values()} | {"imu.silent"}
    codes.add("estimate.late")  # the live node's own; see test_pace.py
    faults = (ROOT / "docs" / "troubleshooting.md").read_text().partition("## Bad samples")[0]
    assert codes == set(re.findall(r"(?m)^\| `(\w+\.\w+)` \|", faults))


@pytest.mark.parametrize("anchor", "0123")
@pytest.mark.parametrize("by_m", [-1.5, 1.5])
def test_three_anchors_outvote_a_fourth_that_is_moved_far(anchor, by_m):
    run = fly(of_anchor(clean(True), anchor, lambda t, r: r + by_m * (t > 12)), anchors=list("0123"))
    assert run.misleading == 0.0 and run.rmse() < 0.2 and run.faults["anchor.position"].subject == anchor


def test_a_swap_stays_named_when_its_misfit_passes_for_a_flight(flights):
    flight, settings = opened(flights / "euroc-V1_02_medium", "012")
    run = fly(flight, settings, {"anchors.0": settings.anchors["1"], "anchors.1": settings.anchors["0"]}, init=False)
    assert not run.trusted.any() and "anchor.swapped" in {fault.code for fault in run.status.faults}


def test_an_imu_that_stops_is_blamed_and_not_the_anchors():
    assert [fault.code for fault in fly(without(clean(), "imu", 15, 99)).status.faults] == ["imu.silent"]


@pytest.mark.parametrize("five", [False, True])
def test_a_clean_flight_has_no_fault_and_earns_trust_once(five):
    run = fly(clean(five))
    assert not run.faults and not run.trusted[0] and np.diff(run.trusted).sum() == 1 and run.trusted.mean() > 0.97
    bounds_m = np.array([(estimate.horizontal_bound_m, estimate.vertical_bound_m) for estimate in run.estimates])
    errors_m = np.column_stack([np.hypot(*run.position_m.T[:2]), np.abs(run.position_m[:, 2])])
    assert (errors_m < bounds_m).all() and np.median(bounds_m[:, 0]) < 0.9


@pytest.mark.parametrize("name", ["ranges stop", "left-handed", "imu frozen", "bursts"])
def test_a_blocking_fault_and_trust_never_show_together(name):
    flight, blocked = MISTAKES[name][0](), 0
    estimator = Estimator(Settings(flight.parameters))
    for estimate in filter(None, feed(estimator, flight)):
        if any(fault.blocks_trust for fault in estimator.status().faults):
            blocked += 1
            assert not estimate.trusted
    assert blocked > 100


@pytest.mark.parametrize("anchors", [None, ["0", "1"]])
@pytest.mark.parametrize("at_s", [9.0, 13.0, 17.0])
def test_a_restart_in_the_air_with_the_take_off_pose(at_s, anchors):
    run = fly(without(without(clean(), "imu", 0, at_s), "ranges", 0, at_s), init=False, anchors=anchors)
    assert run.estimates and run.t_s[0] < at_s + 2.0
    assert not (run.trusted & (np.abs(run.attitude_rad[:, 2]) > 0.7)).any() and run.misleading < 0.01
    assert anchors or run.estimates[-1].trusted


@pytest.mark.parametrize("at_s", [11.0, 12.0])
def test_a_restart_high_above_the_anchors_does_not_take_the_height_for_an_offset(at_s):
    run = fly(without(without(clean(), "imu", 0, at_s), "ranges", 0, at_s), init=False)
    assert run.trusted[-1] and run.error_m[run.trusted].max() < 0.5 and set(run.faults) <= {"start.pose"}
    assert np.abs(run.attitude_rad[run.trusted]).max() < 0.35


def test_a_smooth_flight_that_is_first_taken_for_rest_blames_no_anchor():
    run = fly(without(without(clean(), "imu", 0, 20.0), "ranges", 0, 20.0), init=False)
    assert run.estimates[0].phase == "rest" and not any(fault.blocks_trust for fault in run.status.faults)


@pytest.mark.parametrize("factors", [[1] * 3 + [1 / 9.81] * 3, [57.3] * 3 + [1] * 3])
def test_wrong_units_on_a_fast_flight_get_one_cause(flights, factors):
    flight, settings = opened(flights / "blackbird-clover", "012")
    run = fly(changed(flight, "imu", lambda _, rows: rows * factors), settings)
    assert set(run.faults) - {"sensor.dropped"} == {"imu.units"}


@pytest.mark.parametrize("seed", range(2))
def test_trust_is_back_within_3_s_of_a_long_blackout_among_outliers(seed):
    flight = flight_of(duration_s=95.0, seed=seed, hardware={"outlier_share": 0.3}, blackout_s=(20.0, 80.0))
    run = fly(only_the_room(flight))
    assert np.mean(run.nees) < 6.0 and run.misleading == 0.0
    assert not run.trusted[(run.t_s > 23.0) & (run.t_s < 80.0)].any() and run.at(83.0).trusted


@pytest.mark.study
def test_a_long_clean_flight_on_a_fine_gyroscope_keeps_its_trust():
    run = fly(flight_of(duration_s=800.0, hardware={"imu_hz": 50.0}))
    assert run.status.resets == 0 and not run.faults and np.diff(run.trusted).sum() == 1


@pytest.mark.parametrize("init", [True, False])
def test_at_rest_the_first_range_is_waited_for_and_a_dead_tag_is_still_named(init):
    standing = without(flight_of(duration_s=35.0, path=line((0.5, 0, 0.1)), motors_s=(99, 99)), "ranges", 0.0, 34.9)
    assert not fly(without(standing, "imu", 25.0, 99.0).with_streams(truth=standing.streams["truth"]), init=init).faults
    assert list(fly(standing, init=init).faults) == ["range.silent"]


def test_with_no_anchors_the_only_word_is_which_ids_are_heard():
    estimator = Estimator(Settings(), _is_node=True)
    assert not any(feed(estimator, clean()))
    assert [episode.fault.code for episode in estimator._counts.faults.values()] == ["anchor.unknown"]


@pytest.mark.parametrize("reading_m", [np.inf, -np.inf, np.nan, -1.0, 0.0, 0.1])
def test_a_rangefinder_may_read_anything_on_the_ground(reading_m):
    flight = changed(
        flight_of("hummingbird", 40.0, aids=("height",)), "height", lambda _, m: np.where(m < 0.3, reading_m, m)
    )
    assert not fly(flight).faults
