"""The `rins` commands, end to end."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, fly, room, saved

from benchmarks.simulated import altered, flight_of, only_the_room, restamped
from rins_ros.evaluation.montecarlo import Study, run_once
from rins_ros.evaluation.preparing import starting_at_truth
from rins_ros.planning.prediction import make_plan
from rins_ros.settings import Settings
from rins_ros.settings.files import read_parameters
from rins_ros.simulation.library import SETUPS
from rins_ros.simulation.paths import blend, line
from rins_ros.simulation.sensors import parameters_of, simulate


def metrics_in(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.mark.parametrize("name", SETUPS)
def test_simulated_flights_obey_the_drag_law(name):
    setup = SETUPS[name]
    motion, dt_s = simulate(setup).motion, 1.0 / setup.hardware.imu_hz
    t_s = np.arange(len(motion.position_m)) * dt_s
    wind = np.einsum("nji,nj->ni", motion.rotation, setup.wind(t_s)[:, :3]) if setup.wind else 0.0
    drag, flown = -np.array(setup.hardware.drag_per_s) * (motion.velocity_body_m_s - wind), t_s >= setup.carried_s[1]
    np.testing.assert_allclose(motion.force_body_m_s2[flown, :2], drag[flown, :2], atol=1e-5)
    accel = np.einsum("nij,nj->ni", motion.rotation, motion.force_body_m_s2) - [0, 0, 9.80665]
    np.testing.assert_allclose(np.diff(motion.position_m, 2, axis=0) / dt_s**2, accel[1:-1], atol=1e-3)
    assert 5.0 < motion.thrust_m_s2.min() < motion.thrust_m_s2.max() < 15.0


def test_a_folder_and_both_kinds_of_bag_replay_alike(rins, tmp_path):
    tracks = []
    for name in ("folder", "a_bag", "one.mcap"):
        assert rins("simulate", "hummingbird", "--duration", 8, "--seed", 3, "--out", tmp_path / name)[0] == 0
        code, text = rins("replay", tmp_path / name, "--out", tmp_path / "out")
        assert code == 0 and "(simulated)" in text
        tracks.append((tmp_path / "out" / "estimate.csv").read_text())
    assert tracks[0] == tracks[1] == tracks[2]
    assert "exists already" in rins("simulate", "room", "--out", tmp_path / "folder")[1]


def test_the_outputs_of_a_replay(rins, tmp_path):
    flight, out = saved(room(), tmp_path / "f"), tmp_path / "out"
    assert rins("replay", flight, "--out", out, "--init", "truth", "--smooth")[0] == 0
    with (out / "estimate.csv").open() as file:
        rows = list(csv.DictReader(file))
    expected = fly(room()).estimates
    assert len(rows) == len(expected) and rows[100]["unobservable"] == "yaw" and rows[100]["scenario"] == "1"
    last, covariance = rows[-1], expected[-1].pose_covariance
    np.testing.assert_allclose([float(last[k]) for k in ("x", "qw", "vy")], expected[-1].row[[0, 6, 8]], atol=1e-6)
    np.testing.assert_allclose([float(last[k]) for k in ("pxz", "rxy", "rzz")], covariance[[0, 3, 5], [2, 4, 5]])
    assert float(last["vbound"]) == pytest.approx(expected[-1].vertical_bound_m, abs=1e-3)
    metrics = metrics_in(out)
    assert metrics["within_bounds"] == 1.0 and metrics["trust_changes"] == 1
    assert metrics["smoothed"]["position_rmse_m"] < metrics["position_rmse_m"] and (out / "smoothed.csv").exists()

    from evo.core import metrics as evo_metrics
    from evo.core.sync import associate_trajectories
    from evo.tools.file_interface import read_tum_trajectory_file as read

    (tmp_path / "truth.tum").write_text("# " + (flight / "truth.csv").read_text().replace(",", " "))
    pair = associate_trajectories(read(tmp_path / "truth.tum"), read(out / "estimate.tum"))
    for name, relation in (("attitude_deg", "rotation_angle_deg"), ("position_m", "translation_part")):
        ape = evo_metrics.APE(evo_metrics.PoseRelation[relation])
        ape.process_data(pair)
        assert ape.get_all_statistics() == pytest.approx(metrics["errors"][name], rel=1e-3)
    assert ape.get_statistic(evo_metrics.StatisticsType.rmse) == pytest.approx(metrics["position_rmse_m"], rel=1e-4)
    parts = [metrics["errors"][name]["rmse"] for name in ("horizontal_m", "vertical_m")]
    x, y, z = metrics["position_rmse_xyz_m"]
    assert parts == pytest.approx([np.hypot(x, y), z]) and f"<td>{z:.3f}</td>" in (out / "report.html").read_text()


def test_settings_rank_and_anchor_choice(rins, tmp_path):
    (tmp_path / "c.yaml").write_text("range: {sigma: 0.2, max: 50}")
    options = ("--config", tmp_path / "c.yaml", "--set", "range.max=60", "--anchors", "0,2", "--init", "truth")
    rins("replay", saved(flight_of(duration_s=3.0), tmp_path / "f"), "--out", tmp_path / "o", *options)
    settings = metrics_in(tmp_path / "o")["settings"]
    assert (settings["range.sigma"], settings["range.max"], settings["drag.noise"]) == (0.2, 60, 1e-3)
    assert list(metrics_in(tmp_path / "o")["anchors"]) == ["0", "2"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--anchors", "0,9"], "no anchor '9'"),
        (["--anchors", "0"], "never started"),
        (["--set", "imu.rotation=[3.14,0,0]"], "imu.mounting"),
        (["--set", "range.sigm=1"], "did you mean range.sigma"),
        (["--set", "range.sigma"], "NAME=VALUE"),
        (["--set", "range.max=1"], "must be in metres"),
        (["--config", "missing.yaml"], "missing.yaml: no such file"),
        (["--init", "truth", "--topic", "truth=none"], "has no truth"),
    ],
)
def test_a_failed_replay_leaves_earlier_results_alone(rins, tmp_path, options, words):
    (tmp_path / "o").mkdir()
    (tmp_path / "o" / "estimate.csv").write_text("earlier")
    code, text = rins("replay", saved(flight_of(duration_s=2.0), tmp_path / "f"), "--out", tmp_path / "o", *options)
    assert code == 2 and words in text
    assert [(path.name, path.read_text()) for path in (tmp_path / "o").iterdir()] == [("estimate.csv", "earlier")]


def test_never_writes_over_an_input(rins, tmp_path):
    flight, out = saved(flight_of(duration_s=2.0), tmp_path / "f"), tmp_path / "o"
    rins("replay", flight, "--out", out)
    assert "is an input" in rins("replay", flight, "--out", out, "--truth", out / "estimate.tum")[1]
    assert "is an input" in rins("calibrate", flight, "--out", flight / "params.yaml")[1]
    assert "cannot write" in rins("replay", flight, "--out", flight / "imu.csv")[1]


def test_montecarlo(rins, tmp_path):
    code, text = rins(
        "montecarlo", "hummingbird", "--runs", 2, "--out", tmp_path, "--config", ROOT / "config" / "thesis.yaml"
    )
    result = json.loads((tmp_path / "montecarlo.json").read_text())["scenarios"]["hummingbird"]
    assert code == 0 and "unconstrained" in text and (tmp_path / "hummingbird.png").stat().st_size > 10_000
    assert result["nees_band_95"] == pytest.approx([0.619, 7.225], abs=1e-3)
    assert result["constrained"]["constraints_active"] > 0.0 == result["unconstrained"]["constraints_active"]
    assert len(result["constrained"]["over_time"]["nees"]) == 5
    page = (tmp_path / "montecarlo.html").read_text()
    traces = json.loads(re.search(r'data-chart="\w+">(.*?)</script>', page)[1])["data"]
    drawn = [trace["y"] for trace in traces if trace["name"] == "constrained"][::2]
    np.testing.assert_allclose(drawn, list(result["constrained"]["over_time"]["rmse"].values()), rtol=0.02)
    assert [trace["y"][0] for trace in traces if trace["name"] == "95% band"] == [7.225] * 5
    assert f"<td>{result['constrained']['rmse']['position']:.3f}</td>" in page
    assert "did you mean scenario-" in rins("montecarlo", "scenario1", "--out", tmp_path)[1]


@pytest.mark.study
@pytest.mark.parametrize("truth", [True, False])
def test_calibration_recovers_what_was_simulated(rins, tmp_path, truth):
    flight = flight_of(
        duration_s=80.0,
        magnetometer=True,
        hardware={"drag_per_s": (0.25, 0.45, 0.7), "range_bias_m": 0.0, "imu_hz": 50.0},
    )
    ranges, mag = flight.streams["ranges"], flight.streams["mag"]
    late_ns, bias_m = ranges.stamps_ns + 100_000_000, 0.15 * truth * (ranges.anchor_ids == "1")[:, None]
    flight = altered(flight, "ranges", stamps_ns=late_ns, arrivals_ns=late_ns, values=ranges.values + bias_m)
    soft = np.array([[1.1, 0.05, 0], [0.05, 0.9, 0], [0, 0, 1]])
    flight = altered(flight, "mag", values=mag.values @ soft + [6e-6, -4e-6, 0.0])
    flight = replace(
        flight, parameters={k: v for k, v in flight.parameters.items() if k.startswith(("anchors", "volume"))}
    )
    code, text = rins(
        "calibrate",
        saved(flight if truth else flight.with_streams(truth=None), tmp_path / "f"),
        "--out",
        tmp_path / "c.yaml",
    )
    found = read_parameters(tmp_path / "c.yaml")
    assert code == 0 and text.count("+/-") >= len([name for name in found if not name.endswith("_sigma")]), text
    assert found["drag.coefficients"][:2] == pytest.approx((0.25, 0.45), rel=0.1)
    assert found["range.time_offset"] == pytest.approx(-0.1, abs=0.03)
    assert found["range.sigmas.0"] == pytest.approx(0.05, rel=0.15)
    assert found["mag.hard_iron"][:2] == pytest.approx((6e-6, -4e-6), abs=1.5e-6)
    np.testing.assert_allclose(np.reshape(found["mag.soft_iron"], (3, 3)) @ soft, np.eye(3), atol=0.05)
    assert not truth or found["range.biases.1"] + found["range.offset"] == pytest.approx(0.15, abs=0.02)


def test_calibration_refuses_a_flight_with_a_blocking_fault(rins, tmp_path):
    swap = "--set", "anchors.0=[0,3.5,0.2]", "--set", "anchors.2=[-3.5,-3,0.2]"
    code, text = rins(
        "calibrate", saved(room(), tmp_path / "f"), "--out", tmp_path / "c.yaml", *swap, "--init", "truth"
    )
    assert code == 2 and "anchor.swapped" in text and not (tmp_path / "c.yaml").exists()


@pytest.mark.study
def test_a_calibration_without_truth_gives_the_next_flight_a_start(rins, tmp_path):
    first, second = (only_the_room(flight_of("real-radio", 60.0, seed)) for seed in (0, 1))
    start = starting_at_truth(first, Settings(first.parameters)).changed()
    folder = saved(replace(first, parameters=start).with_streams(truth=None), tmp_path / "f")
    assert rins("calibrate", folder, "--out", tmp_path / "c.yaml")[0] == 0
    found = read_parameters(tmp_path / "c.yaml")
    assert found["range.offset"] == pytest.approx(0.3, abs=0.1) and found["range.time_offset"] == pytest.approx(
        -0.08, abs=0.04
    )
    assert fly(second, found, init=False).rmse(0, 15) < fly(second, init=False).rmse(0, 15)


def test_stamps_in_bursts_are_called_that(rins, tmp_path):
    for burst_s, code in ((0.1, 0), (0.5, 2)):
        flight = restamped(flight_of(duration_s=6.0), "imu", lambda t, s=burst_s: np.ceil(t / s) * s)
        result = rins("replay", saved(flight, tmp_path / f"f{code}"), "--out", tmp_path / "o")
        assert result[0] == code and "clock.batched" in result[1]


def test_calibration_refuses_what_a_hover_does_not_show(rins, tmp_path):
    hover = flight_of(path=blend(line((0, 0, 0.1)), line((0, 0, 1.5)), 3.0, 4.0), magnetometer=True, duration_s=30.0)
    _, text = rins("calibrate", saved(hover, tmp_path / "f"), "--out", tmp_path / "c.yaml")
    assert not read_parameters(tmp_path / "c.yaml").keys() & {
        "drag.coefficients",
        "mag.hard_iron",
        "mag.soft_iron",
        "range.time_offset",
    }
    assert "Not determined: drag.coefficients" in text


@pytest.mark.study
@pytest.mark.parametrize("name", ["circle-three", "circle-two-3", "circle-mag-2", "room"])
def test_a_plan_agrees_with_monte_carlo(name):
    setup = replace(SETUPS[name], duration_s=50.0, scored_from_s=0.0)
    settings = Settings(parameters_of(setup), {"imu.accel_noise": setup.hardware.accel_noise_in_flight})
    predicted_m = np.sqrt((make_plan(setup, settings, setup.magnetometer).error_m ** 2).mean())
    measured_m = Study(setup, [run_once(setup, seed, {}) for seed in range(16)]).summary()["rmse"]["position"]
    assert predicted_m == pytest.approx(measured_m, rel=0.25)


def test_a_plan_for_waypoints_warns_of_the_plane_and_of_vertical_flight(rins, tmp_path):
    (tmp_path / "w.csv").write_text("x,y,z\n0,0,0.1\n0,0,1.3\n2,0,1.3\n-2,1,1.3\n")
    (tmp_path / "a.csv").write_text("anchor,x,y,z\nA,-3,-3,1.3\nB,3,-3,1.3\nC,0,3,1.3\n")
    code, text = rins(
        "plan", tmp_path / "w.csv", "--anchors", tmp_path / "a.csv", "--speed", 0.3, "--out", tmp_path / "o"
    )
    assert code == 0 and "mirror side is ambiguous" in text and "heading drifts" in text
    assert any(json.loads((tmp_path / "o" / "plan.json").read_text())["mirror_ambiguous"])
    assert "no anchors" in rins("plan", tmp_path / "w.csv")[1]
    room = "--anchors", tmp_path / "a.csv", "--set", "volume.min=[-1.5,-3,0.1]", "--set", "volume.max=[3,3,1]"
    warned = re.findall(r"by up to (.*) m beyond (.*);", rins("plan", tmp_path / "w.csv", *room)[1])
    assert warned == [("0.50", "volume.min in x"), ("0.30", "volume.max in z")] and "outside" not in text
    wall = "--set", "anchors.A=[-3,-3,1.3]", "--set", "anchors.B=[3,-3,1.3]"
    assert "on its own height" in rins("plan", tmp_path / "w.csv", "--speed", 0.3, *wall)[1]
    assert "on its own height" not in rins("plan", "room")[1]
    one = "plan", tmp_path / "w.csv", "--speed", 0.3, "--anchors", "0", "--magnetometer", "--rangefinder"
    given = "--set", "anchors.0=[-3,-3,0]"
    alone_m, aided_m = (float(rins(*one, *given, *more)[1].split()[3]) for more in ((), ("--flow",)))
    assert aided_m < 0.5 * alone_m
    assert "scenario 4" in rins("plan", "scenario-1", "--anchors", "0,1")[1]
