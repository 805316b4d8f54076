"""A truth, or a flight's own parameters, in another frame than the anchors that are given."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import saved

from benchmarks.simulated import flight_of, of_anchor, only_the_room
from rins_ros import Settings
from rins_ros.evaluation.frames import Move, in_frame_of, truth_elsewhere, with_truth_moved
from rins_ros.evaluation.preparing import starting_at_truth
from rins_ros.flights.loading import load_flight
from rins_ros.settings.files import read_parameters

MOVES = [Move(2.0, (1.0, -1.5, 0.3)), Move(0.0, (0.0, 1.0, 0.0)), Move(-0.5)]


def started(flight):
    return replace(flight, parameters=starting_at_truth(flight, Settings(flight.parameters)).changed())


@pytest.mark.study
@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("anchors", ["012", "01", "0"])
def test_it_is_noticed_with_any_anchors(move, anchors):
    flight = started(flight_of("real-radio"))
    settings = Settings(flight.parameters).with_anchors(anchors)
    assert truth_elsewhere(with_truth_moved(flight, move), settings) and not truth_elsewhere(flight, settings)


def test_a_wrong_start_or_a_bad_anchor_is_no_other_frame():
    flight = started(flight_of("real-radio"))
    settings = Settings(flight.parameters)
    for wrong in ({"initial.position": (1.5, 0.0, 0.1)}, {"initial.yaw": 0.0}):
        assert not truth_elsewhere(flight, Settings(settings, wrong))
    assert not truth_elsewhere(of_anchor(flight, "1", lambda _, ranges: ranges + 0.5), settings)


@pytest.mark.study
def test_no_recorded_flight_is_taken_for_one(flights):
    for name in ("miluv-circular3D", "utias-sine_xyz", "carried-util", "iului-SquareBob"):
        flight = load_flight(flights / name)
        settings = Settings(flight.parameters)
        ids = list(settings.anchors)
        for subset in (ids, *(ids[i : i + count] for count in (1, 2, 3) for i in range(len(ids) - count + 1))):
            assert not truth_elsewhere(flight, settings.with_anchors(subset)), (name, subset)
        assert truth_elsewhere(with_truth_moved(flight, MOVES[0]), settings)


def test_replay_says_so_and_aligns_only_on_request(rins, tmp_path):
    flight, found = started(flight_of()), {}
    sound, moved = saved(flight, tmp_path / "a"), saved(with_truth_moved(flight, MOVES[0]), tmp_path / "b")
    for name, arguments in {"sound": [sound], "moved": [moved], "aligned": [moved, "--align"]}.items():
        code, text = rins("replay", *arguments, "--out", tmp_path / name, "--check")
        assert (code == 1) == ("another frame" in text) == ("--align" in text) == (name == "moved")
        assert ("aligned to the estimate, by a turn of -11" in text) == (name == "aligned") and "reads" not in text
        found[name] = json.loads((tmp_path / name / "metrics.json").read_text())
    assert found["moved"]["position_rmse_m"] > 2.0 and not found["moved"]["truth_is_aligned"]
    assert 0.5 < found["aligned"]["position_rmse_m"] / found["sound"]["position_rmse_m"] <= 1.0
    assert found["aligned"]["attitude_rmse_rad"] < 0.05 and found["aligned"]["truth_is_aligned"]
    assert len({(tmp_path / name / "estimate.csv").read_text() for name in found}) == 1


@pytest.mark.study
@pytest.mark.parametrize(("options", "words"), [((), "was left out"), (("--align",), "was aligned")])
def test_calibrate_takes_no_frame_for_a_bias(rins, tmp_path, options, words):
    folder = saved(with_truth_moved(started(only_the_room(flight_of(duration_s=40.0))), MOVES[0]), tmp_path / "f")
    code, text = rins("calibrate", folder, "--out", tmp_path / "c.yaml", *options)
    found = read_parameters(tmp_path / "c.yaml")
    assert code == 0 and words in text and found["drag.coefficients"][0] == pytest.approx(0.36, abs=0.05)
    assert (
        np.abs([value for name, value in found.items() if name.startswith(("range.bias", "range.offset"))]).max() < 0.1
    )
    assert "add --align" in rins("calibrate", folder, "--out", tmp_path / "d.yaml", "--init", "truth")[1]


def test_a_new_frame_takes_nothing_from_the_flights_own():
    flight = flight_of(duration_s=1.0, magnetometer=True)
    survey = {"anchors.0": (3.0, 3.0, 0.1), "anchors.1": (-4.0, 3.0, 0.4), "initial.position": (0.0, 0.0, 0.0)}
    cleared = in_frame_of(flight, [survey])
    assert flight.parameters.keys() - cleared.parameters.keys() == {
        *("anchors.0", "anchors.1", "anchors.2", "volume.min", "volume.max", "mag.field")
    }
    assert "anchors.2, mag.field, volume.min, volume.max were left out" in cleared.warnings[0]
    for mended in (
        {"anchors.0": (3.0, 3.0, 0.1)},
        survey | {"anchors.0": (-3.4, -3, 0.2), "anchors.1": (3.5, -3, 0.4)},
    ):
        assert in_frame_of(flight, [mended]) is flight
