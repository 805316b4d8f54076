"""The ranges win over a given start, and each flight after a break begins afresh."""

from dataclasses import replace

import numpy as np
import pytest
from support import fly

from benchmarks.recorded import opened
from benchmarks.simulated import flight_of, only_the_room, without
from rins_ros.flights.flight import joined
from rins_ros.simulation.paths import blend, from_rest, line, waves

RECORDED = {
    "iului-CircleSpin": ("012", "023"),
    "iului-SquareBob": ("013", "123"),
    "utias-sine_xyz": ("012", "034", "167", "257"),
}
BESIDE_M = (0.4, 0.0, 0.0), (-0.3, 0.3, 0.0), (-1.5, 0.0, 0.0)


@pytest.mark.study
@pytest.mark.parametrize("name", RECORDED)
def test_a_wrong_start_does_no_worse_than_none(flights, name):
    most = 0.06 if name.startswith("utias") else 0.02  # some of its links read long by 0.4 m for all the flight
    trusted = []
    for anchors in RECORDED[name]:
        flight, settings = opened(flights / name, anchors)
        starts = None, *np.add(settings["initial.position"], BESIDE_M)
        runs = [fly(flight, settings, {"initial.position": start}, init=False) for start in starts]
        trusted.append([run.trusted.mean() for run in runs])
        for run in runs:
            assert run.rmse() < 1.3 * runs[0].rmse() + 0.05 and run.trusted.mean() > 0.5 * trusted[-1][0], anchors
            assert run.misleading < most and "anchor.swapped" not in run.faults, anchors
    # Where the height's sigma stays near its limit, the share of a single run is much a matter of chance.
    none, *wrong = np.mean(trusted, axis=0)
    assert min(wrong) > none - 0.15


@pytest.mark.study
@pytest.mark.parametrize(("anchors", "beside_m"), [("034", (0, -1.5, 0)), ("156", (0, 0.8, 0)), ("257", (-0.8, 0, 0))])
def test_a_wrong_start_that_passes_for_an_antenna_delay_misleads_little(flights, anchors, beside_m):
    """Neither the first ranges nor the flight can refute these, so only the covariance can help."""
    flight, settings = opened(flights / "utias-sine_xyz", anchors)
    run = fly(flight, settings, {"initial.position": np.add(settings["initial.position"], beside_m)}, init=False)
    assert run.misleading < 0.25


def test_a_blocked_link_comes_back_behind_a_fault_that_blocks_trust(flights):
    flight, settings = opened(flights / "utias-sine_xyz", "257")
    run = fly(flight, settings, {"initial.position": np.add(settings["initial.position"], (1.5, 0, 0))}, init=False)
    assert run.faults["start.pose"].blocks_trust and run.trusted.mean() > 0.5 and run.misleading < 0.02


@pytest.mark.parametrize(("offset_m", "towards_m"), [(0.0, 0.0), (0.6, 0.0), (0.0, 1.3), (0.0, -1.3)])
def test_a_step_towards_a_wall_of_anchors_is_no_antenna_delay(offset_m, towards_m):
    wall = {"0": (-2.0, -5.0, 0.2), "1": (2.5, -5.0, 0.3), "2": (0.0, -5.0, 2.8)}
    flight = only_the_room(flight_of(anchors=wall, hardware={"range_offset_m": offset_m}))
    run = fly(flight, {"initial.position": (0.5, -towards_m, 0.1), "initial.yaw": 1.44}, init=False)
    assert ("start.pose" in run.faults) == bool(towards_m) and run.misleading == 0.0 and run.rmse(5.0) < 0.3


def test_standing_still_is_no_evidence_against_a_wide_hypothesis():
    flight = only_the_room(flight_of(duration_s=10.0, path=line((0.5, 0, 0.1)), motors_s=(99, 99)))
    run = fly(flight, {"initial.position": (0.7, 0.1, 0.1), "initial.yaw": 0.0}, init=False)
    early, late = (np.diff(run.at(t_s).belief.bank.log_weights)[0] for t_s in (3.0, 9.5))
    assert late == pytest.approx(early, abs=1.2)


def one_after_another(first, second, shift_s):
    """The second's stamps are shifted, and it arrives after the first."""
    streams, later_ns = {}, 1000 * 10**9
    for name, own in second.streams.items():
        moved = replace(own, stamps_ns=own.stamps_ns + round(shift_s * 1e9), arrivals_ns=own.arrivals_ns + later_ns)
        streams[name] = own if name == "truth" and not shift_s else joined([first.streams[name], moved])
    return first.with_streams(**streams)


@pytest.mark.parametrize("anchors", [None, ["0", "1"]])
def test_a_flight_that_is_played_twice_has_two_laps_alike(anchors):
    flight = flight_of(aids=("pressure", "rotors"), magnetometer=True)
    run = fly(one_after_another(flight, flight, 0.0), anchors=anchors)
    second = int(np.flatnonzero(np.diff(run.t_s) < 0.0)[0]) + 1
    laps = slice(second), slice(second, None)
    assert run.trusted[laps[0]].mean() > 0.5
    assert run.trusted[laps[1]].mean() == pytest.approx(run.trusted[laps[0]].mean(), abs=0.03)
    np.testing.assert_allclose(run.error_m[laps[1]][-1000:], run.error_m[laps[0]][-1000:], atol=0.03)


@pytest.mark.parametrize("back_on_its_mark", [False, True])
def test_after_a_change_of_battery_the_ranges_say_where_it_stands(back_on_its_mark):
    mark_m, landed_m, cruise = (
        (0.5, 0.0, 0.1),
        (1.0, 0.4, 0.1),
        waves((0, 0, 1.4, 0), (1.5, 1, 0.3, 0), (12, 8, 11, 27)),
    )
    out_and_down = blend(from_rest(cruise, 3.0, 5.0, mark_m), line(landed_m), 15.0, 5.0)
    first = only_the_room(flight_of(path=out_and_down, motors_s=(2.0, 21.0)))
    second = flight_of(path=from_rest(cruise, 3.0, 5.0, mark_m if back_on_its_mark else landed_m), seed=1)
    run = fly(one_after_another(first, second, 85.0))
    assert run.rmse(87.0, 88.0) < 0.2 and run.at(87.5).trusted and run.rmse(88.0) < 0.25
    assert run.misleading == 0.0 and not run.faults.keys() - {"sensor.dropped"}


def test_an_anchor_that_is_heard_late_is_not_bent_to_the_others_ring():
    """Three ranges that each wander by 0.1 m cannot place a vehicle at rest to 0.05 m, however long it stands."""
    flight = only_the_room(flight_of(duration_s=8.0, path=line((0.5, 0, 0.1)), motors_s=(99, 99)))
    ranges = flight.streams["ranges"]
    late = (ranges.anchor_ids != "0") & (ranges.stamps_ns < ranges.stamps_ns[0] + 10**9)
    run = fly(without(flight.with_streams(ranges=ranges[~late]), "imu", 7.0, 99.0), {"initial.position_sigma": 0.5})
    assert np.linalg.eigvalsh(run.estimates[-1].pose_covariance[:2, :2]).min() > 0.06**2
