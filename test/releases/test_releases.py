"""Each release's names still work, and what it wrote or shipped still opens."""

import csv
import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from releases import surface
from rosbags.rosbag2.storage_mcap import McapReader
from support import ROOT, fly, room

from rins_ros import Estimator, Settings, load_settings
from rins_ros.cli import dwm1001_emulator, monitor
from rins_ros.cli.arguments import build_parser
from rins_ros.flights.loading import load_flight
from rins_ros.flights.options import ReadOptions
from rins_ros.ros.launching import processes
from rins_ros.ros.player_flags import player_parser
from rins_ros.settings.values import find_parameter
from rins_ros.simulation.library import SETUPS


@pytest.fixture(params=sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def names(release):
    return json.loads((release / "names.json").read_text())


def assert_kept(old, new, path=""):
    """Names nest in dictionaries. A list of arguments may grow at its end, and one of choices anywhere."""
    if isinstance(old, dict):
        for name, inner in old.items():
            assert name in new, f"{path}/{name} is gone"
            assert_kept(inner, new[name], f"{path}/{name}")
    elif isinstance(old, list) and old and isinstance(old[0], list):
        assert new[: len(old)] == old and all(default != "required" for *_, default in new[len(old) :]), path
    elif isinstance(old, list):
        assert set(old) <= set(new), path
    elif old is not None:
        assert new == old, path


def test_the_comparison_notices_a_loss():
    argument = ["x", "POSITIONAL_OR_KEYWORD", "required"]
    for old, new in (({"a": {"b": None}}, {"a": {}}), (["x"], ["y"]), ([argument], [argument] * 2), (1, 2)):
        with pytest.raises(AssertionError):
            assert_kept(old, new)


def test_python_names(names):
    assert_kept(names["python"], surface.python_names())
    assert all(hasattr(fly(room()).status.anchors["0"], name) for name in names["anchor_health"])


def test_programs_flags_scenarios_and_launch_arguments(names):
    parsers = {
        "rins": build_parser(),
        "flight_player": player_parser(),
        "dwm1001_emulator": dwm1001_emulator.build_parser(),
        "rins_monitor": monitor.build_parser(),
    }
    assert_kept(names["flags"], {name: surface.flags_of(parser) for name, parser in parsers.items()})
    assert_kept(names["programs"], re.findall(r'"(\w+) = rins_ros', (ROOT / "setup.py").read_text()))
    assert_kept(names["scenarios"], SETUPS)
    for kind, declared in (("vehicle", processes.VEHICLE_ARGUMENTS), ("replay", processes.REPLAY_ARGUMENTS)):
        assert_kept(names["launch"][kind], {name: default for name, (default, _) in declared.items()})


def test_every_value_that_a_parameter_took_is_still_taken(names):
    for name, old in names["parameters"].items():
        new = find_parameter(name)
        assert (new.unit, new.length) == (old["unit"], old["length"]), name
        assert new.low <= old["low"] and new.high >= old["high"] and set(old["choices"]) <= set(new.choices), name
        new.check(name, old["default"])


def test_parameter_files_and_calibrations(release):
    for path in (*release.glob("config/*.yaml"), release / "calibration.yaml"):
        settings = load_settings(release / "config" / "three_anchors.yaml", path)
        assert Estimator(Settings(settings)).status().waiting_for == "IMU data"


@pytest.mark.parametrize("flight", ["folder", "bag", "flight.mcap"])
def test_flights_open_whole(release, flight):
    opened = load_flight(release / flight)
    assert opened.simulated and not opened.warnings and fly(opened).rmse() < 0.2
    if flight == "folder":
        written = sum(len((release / flight / f"{name}.csv").read_text().splitlines()) - 1 for name in opened.streams)
    else:
        reader = McapReader(next((release / flight).glob("*.mcap"), release / flight))
        reader.open()
        written = reader.metadata.message_count
        reader.close()
    assert sum(map(len, opened.streams.values())) == written


def test_results_keep_their_columns_and_metrics(release, rins, tmp_path):
    assert rins("replay", release / "folder", "--init", "truth", "--smooth", "--out", tmp_path)[0] == 0
    results = release / "results"
    for name in ("estimate.csv", "smoothed.csv"):
        old, new = (next(csv.reader((folder / name).read_text().splitlines())) for folder in (results, tmp_path))
        assert new[: len(old)] == old
    old, new = (json.loads((folder / "metrics.json").read_text()) for folder in (results, tmp_path))
    for tally in ("phases", "scenarios", "counters", "settings"):  # their keys are data
        old[tally] = {}
    assert_kept(surface.keys_of(old), new)
    assert new["format_version"] == old["format_version"]
    for name in ("estimate.tum", "estimate.csv"):
        track = load_flight(release / "folder", ReadOptions(truth=results / name)).streams["truth"]
        np.testing.assert_allclose(track.values, np.loadtxt(results / "estimate.tum")[:, 1:])


def test_plans_and_studies_keep_their_keys(names, rins, tmp_path):
    rins("plan", "hummingbird", "--out", tmp_path)
    rins("montecarlo", "hummingbird", "--runs", 1, "--out", tmp_path)
    for variant in ("constrained", "unconstrained"):
        names["montecarlo.json"]["scenarios"]["hummingbird"][variant]["detected"] = {}
    for name in ("plan.json", "montecarlo.json"):
        assert_kept(names[name], json.loads((tmp_path / name).read_text()))


def test_topics_services_and_diagnostics(names, release, stage):
    from diagnostic_msgs.msg import DiagnosticArray

    reports, folder = stage.listen(DiagnosticArray, "/diagnostics"), release / "bag"
    options = ("--params-file", str(folder / "params.yaml"), "-p", "autopilot.rate:=30.0")
    stage.start("rins_node", "--ros-args", *options)
    stage.start("flight_player", str(folder), "--loop")

    def keys():
        return {s.name.partition(": ")[2]: [v.key for v in s.values] for s in reports[-1].status} if reports else {}

    assert stage.until(lambda: "rejected" in keys().get("anchor 0", ()))
    assert_kept(names["diagnostics"], keys() | {"anchor A": keys()["anchor 0"]})
    for part, kind in (("subscribes", "subscriber"), ("publishes", "publisher"), ("services", "service")):
        found = getattr(stage.node, f"get_{kind}_names_and_types_by_node")("rins", "/")
        assert_kept(names[part], {name: types[0] for name, types in found})


def test_the_bridges_topics(names, stage):
    if "bridges" not in names:
        pytest.skip("this release kept none")
    pytest.importorskip("px4_msgs", reason="px4_msgs is not built")
    for bridge, topics in names["bridges"].items():
        stage.start(bridge, "--ros-args", "-p", "url:=/nowhere", "-p", "port:=/nowhere")
        assert stage.until(lambda bridge=bridge: bridge in stage.node.get_node_names())
        for part, kind in (("subscribes", "subscriber"), ("publishes", "publisher")):
            found = partial(getattr(stage.node, f"get_{kind}_names_and_types_by_node"), bridge, "/")
            stage.until(lambda found=found, old=topics[part]: old.keys() <= dict(found()).keys(), 20.0)
            assert_kept(topics[part], {name: types[0] for name, types in found()})
