"""Anchors from one flight."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import fly, saved

from benchmarks.simulated import flight_of, seconds
from benchmarks.survey import aligned, antennas_of, tape_for
from rins_ros import Settings, load_settings
from rins_ros.estimation.fusion.assembly import assemble
from rins_ros.estimation.maths.vectors import ZERO, mat, vec
from rins_ros.estimation.sensors.ranges import range_model
from rins_ros.estimation.sensors.sensor import Observation
from rins_ros.evaluation.preparing import starting_at_truth
from rins_ros.flights.loading import load_flight
from rins_ros.simulation.paths import blend, from_rest, line, waves
from rins_ros.surveying import survey as surveying
from rins_ros.surveying.knots import TURN, P, V
from rins_ros.surveying.levels import levelled
from rins_ros.surveying.problem import Noise, Tape

HIGH = {"A": (-3.5, -3.0, 0.2), "B": (3.5, -3.0, 2.8), "C": (0.0, 3.5, 0.3), "D": (-3.0, 3.0, 2.5)}


def bare(flight):
    return replace(flight, parameters={})


def errors_after_alignment_m(found_m, true_m):
    return aligned(found_m, true_m)[1]


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "target_m"), [("euroc-V1_02_medium", 0.25), ("iului-SquareBob", 0.3), ("twotags-SquareBob", 0.3)]
)
def test_a_recorded_flight_from_nothing(flights, name, target_m):
    flight = load_flight(flights / name)
    settings = Settings(flight.parameters)
    result = surveying.survey(flight.with_streams(truth=None), antennas_of(settings))
    errors_m = errors_after_alignment_m(result.anchors_m, settings.anchors)
    assert not result.refusals and np.sqrt((errors_m**2).sum(axis=1).mean()) < target_m
    assert (np.abs(errors_m) < 2.0 * np.array([*result.sigmas_m.values()])).all()


@pytest.mark.study
def test_a_tape_and_a_radio_that_the_airframe_shadows(flights):
    flight = load_flight(flights / "miluv-circular3D")
    settings = Settings(flight.parameters)
    result = surveying.survey(flight.with_streams(truth=None), antennas_of(settings), tape_for(flight))
    assert np.sqrt((errors_after_alignment_m(result.anchors_m, settings.anchors) ** 2).sum(axis=1).mean()) < 0.15
    assert "line of sight" in result.lacks[-1] and 50 < int(re.search(r"(\d+)% of the ranges", result.use)[1]) < 85


@pytest.mark.parametrize(
    ("heights_m", "sigma_m", "wanted_m"),
    [
        ((1.0, 1.5, 1.2, 1.3), 0.3, (1.25,) * 4),
        ((-0.2, 0.2, 2.7, 3.3, 0.0, 3.0), 0.3, (0, 0, 3, 3, 0, 3)),
        ((0.0, 0.8, 1.6, 2.4), 0.05, (0.0, 0.8, 1.6, 2.4)),
    ],
)
def test_heights_are_drawn_together_only_as_far_as_the_flight_leaves_them_open(heights_m, sigma_m, wanted_m):
    count = len(heights_m)
    mean_m = levelled(np.array(heights_m), sigma_m**2 * np.eye(count), np.arange(count), 1.2)[0]
    np.testing.assert_allclose(mean_m, wanted_m, atol=0.08)


@pytest.mark.study
def test_a_refused_anchor_and_the_old_frame_do_not_come_back(rins, tmp_path):
    flight = flight_of(duration_s=45.0, anchors=HIGH)
    ranges = flight.streams["ranges"]
    folder = saved(
        flight.with_streams(ranges=ranges[(ranges.anchor_ids != "D") | (seconds(ranges) < 1.0)]), tmp_path / "f"
    )
    (out := tmp_path / "room.yaml").write_text("# mine\nanchors.D: [9, 9, 9]\nvolume.max: [9, 9, 9]\nrange.max: 50\n")
    code, text = rins("survey", folder, "--out", out)
    found = load_settings(out)
    assert code == 0 and "It used 45 of the 45 s" in text and list(found.anchors) == ["A", "B", "C"]
    assert (found["range.max"], found["volume.max"]) == (50, None) and out.read_text().startswith("# mine")
    code, text = rins("replay", folder, "--config", out, "--out", tmp_path / "o", "--align", "--check")
    assert code == 0 and "anchors A, B, C\n" in text


@pytest.mark.study
def test_survey_and_then_fly_on_it(rins, tmp_path):
    flight = flight_of(duration_s=45.0, anchors=HIGH, aids=("odometry",), hardware={"range_offset_m": 0.4})
    code, text = rins("survey", saved(bare(flight), tmp_path / "f"), "--out", tmp_path / "a.yaml", "--init", "truth")
    found = load_settings(tmp_path / "a.yaml")
    assert code == 0 and len(re.findall(r"anchors\.\w: .* \+/- ", text)) == 4 and (tmp_path / "a.layout.html").exists()
    np.testing.assert_allclose([*found.anchors.values()], [*HIGH.values()], atol=0.3)
    assert found["range.offset"] == pytest.approx(0.4, abs=0.15)
    assert fly(bare(flight_of(anchors=HIGH, seed=1, hardware={"range_offset_m": 0.4})), found, init=False).rmse() < 0.3


@pytest.mark.study
def test_flow_and_a_rangefinder_make_a_walks_survey_better():
    flight = flight_of("carried", 33.0, anchors=HIGH, aids=("height", "flow"), hardware={"range_wander_m": 0.06})
    results = [surveying.survey(bare(f), Settings()) for f in (flight, flight.with_streams(flow=None, height=None))]
    assert not results[0].refusals
    errors_m = np.abs(errors_after_alignment_m(results[0].anchors_m, HIGH))
    aided_m, alone_m = (np.mean([*result.sigmas_m.values()]) for result in results)
    assert errors_m.max() < 0.25 and (results[1].refusals or aided_m < alone_m)


@pytest.mark.study
def test_a_walk_serves_and_guesses_in_another_frame_do_no_harm():
    flight = flight_of("carried", 33.0, anchors=HIGH)
    guesses = {f"anchors.{name}": (y + 10.0, -x, z) for name, (x, y, z) in HIGH.items()}
    result = surveying.survey(flight, Settings(guesses), Tape({name: at[2] - 0.1 for name, at in HIGH.items()}))
    assert not result.refusals and np.abs(errors_after_alignment_m(result.anchors_m, HIGH)).max() < 0.3


@pytest.mark.study
def test_a_level_flight_leaves_the_mirror_side_open_until_a_height_is_given(rins, tmp_path):
    level = from_rest(waves((0, 0, 0.1, 0), (2, 1.5, 0, 1), (12, 7, 1, 23)), 3.0, 5.0, (0.5, 0, 0.1))
    anchors = {name: (x, y, 2.0) for name, (x, y, _) in list(HIGH.items())[:3]}
    command = (
        "survey",
        saved(bare(flight_of(path=level, anchors=anchors, duration_s=35.0)), tmp_path / "f"),
        "--out",
        tmp_path / "a.yaml",
    )
    code, text = rins(*command)
    assert (
        code == 2
        and "mirror image" in text
        and "lacked changes of height" in text
        and not (tmp_path / "a.yaml").exists()
    )
    assert rins(*command, *(f"--height={name}=1.9" for name in anchors), "--distance", "A,B=7")[0] == 0
    assert np.abs(errors_after_alignment_m(load_settings(tmp_path / "a.yaml").anchors, anchors)).max() < 0.2
    assert "anchor Z" in rins(*command, "--height", "Z=1")[1]


@pytest.mark.parametrize("end_m", [(0.5, 0, 0.1), (0.5, 0, 1.5)])
def test_a_rest_or_a_hover_is_refused(rins, tmp_path, end_m):
    flight = flight_of(path=blend(line((0.5, 0, 0.1)), line(end_m), 3.0, 4.0), duration_s=16.0)
    code, text = rins("survey", saved(bare(flight), tmp_path / "f"), "--out", tmp_path / "a.yaml")
    assert code == 2 and ("determines no" in text or "cannot be surveyed" in text)


def test_its_range_is_the_filters_and_its_jacobians_are_right():
    flight = flight_of(
        duration_s=14.0, aids=("odometry", "height", "flow"), hardware={"tag_offset_m": (0.1, -0.2, 0.1)}
    )
    settings = starting_at_truth(flight, Settings(flight.parameters))
    problem = surveying._problem(flight, settings, Tape({"0": 0.2}, {("0", "1"): 7.0}))[0]
    unknowns, noise = problem.first_unknowns(), Noise(0.1, np.full(3, 0.05), np.full(3, 0.05))
    unknowns[problem.anchors], unknowns[problem.offsets] = [*settings.anchors.values()], 0.3
    unknowns[problem.at(V)] = unknowns[problem.at(P)] = 0.0
    layout, i = assemble(settings)[1], len(problem.ranges.t_s) - 9
    state, rotation = (
        layout.mean.copy(),
        problem.path.rotations[
            np.searchsorted((problem.path.stamps_ns - problem.path.stamps_ns[0]) * 1e-9, problem.ranges.t_s[i] - 1e-6)
        ],
    )
    state[layout.at.range_offset] = 0.3
    seen = Observation(0.0, 0, 0, 0.0, ZERO, ZERO, ZERO, ZERO, None, False)
    anchor_m = vec(unknowns[problem.anchors[problem.ranges.anchor[i]]])
    ours_m = 0.05 * problem.ranging(noise).residuals(unknowns)[i, 0] + problem.ranges.range_m[i]
    assert ours_m == pytest.approx(range_model(state, mat(rotation), anchor_m, seen, layout.model)[0])

    rng = np.random.default_rng(0)
    unknowns[problem.at(TURN)], way = rng.normal(0.0, 0.05, (len(problem.t_s), 3)), rng.normal(size=problem.size)
    unknowns[problem.pattern] = 0.1
    for factor in (replace(factor, robust=False) for factor in problem.factors(noise._replace(has_pattern=True))):
        numeric = (factor.residuals(unknowns + 1e-7 * way) - factor.residuals(unknowns - 1e-7 * way)).ravel() / 2e-7
        np.testing.assert_allclose(factor.linearised(unknowns)[0] @ way, numeric, rtol=1e-3, atol=1e-2)
