import pytest
import yaml
from support import ROOT

import rins_ros
from rins_ros import RinsError, Settings, load_settings
from rins_ros.cli.list import parameter_tables
from rins_ros.settings.files import format_parameters, parse_assignments, read_parameters

CLEAN = (
    "/**:\n  ros__parameters:\n    anchors:\n      022E: [0, 1.5, 2]\n      0123: "
    "[1, 1, 1]\n      1E10: [2, 0, 1e-1]\n    range.sigma: 0.2\n"
)
VALUES = {"anchors.022E": (0, 1.5, 2), "anchors.0123": (1, 1, 1), "anchors.1E10": (2, 0, 0.1), "range.sigma": 0.2}


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        ("# Größe\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("range.sigma: ", "Range.Sigma:\t").encode(),
        CLEAN.replace("range.sigma: 0.2", "range: {sigma: '0.2'}").encode(),
        CLEAN.replace("/**", "/uav1/rins").encode(),
        (CLEAN + "other:\n  ros__parameters: {speed: 1}\n").encode(),
        CLEAN.partition("ros__parameters:\n")[2].encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "p.yaml").write_bytes(data)
    assert read_parameters(tmp_path / "p.yaml") == VALUES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\nrange.sigam: 1", "line 2: unknown parameter range.sigam; did you mean range.sigma"),
        ("range.sigma: -1", "range.sigma must lie between"),
        ("range.sigma: .nan", "range.sigma must be a number"),
        ("range.sigma: 0,2", "with a point"),
        ("range.sigma:", "range.sigma must be a number"),
        ("tag.offset: [1, 2]", "tag.offset must hold 3"),
        ("tag.offset: 3", "tag.offset must be a list"),
        ("tag.offset: [0,5, 1]", "decimal commas"),
        ("filter.hypotheses: 2.5", "whole number"),
        ("filter.model: best", "one of blended"),
        ("drag.learn: maybe", "true or false"),
        ("frames.map: ''", "must be text"),
        ("a: 1\na: 2", "line 2: a is set twice"),
        ("range: {sigma: 1}\nrange.sigma: 2", "set twice"),
        ("/**:\n  ros_parameters:\n    range.sigma: 1", "two underscores"),
        ("rinse:\n  ros__parameters: {}", "found /rinse"),
        ("volume: {min: [0, 0, 0], max: [1, 1, 0]}", "must lie below"),
        ("mag.field: [0, 0, 1]", "horizontal"),
        ("mag.soft_iron: [0, 0, 0, 0, 0, 0, 0, 0, 0]", "determinant"),
        ("frames.body: map", "must differ"),
        ("", "is empty"),
        ("- 1", "name: value"),
        ("a: [1", "not valid YAML"),
        pytest.param("a: " + "[" * 5000, "nested deeper", id="deep"),
        pytest.param("#" * 300_000, "larger than the limit", id="large"),
        pytest.param(
            "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)),
            "more than",
            id="aliases",
        ),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, words):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(RinsError, match=words):
        load_settings(tmp_path / "p.yaml")


def test_a_node_takes_the_sections_of_its_namespace(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {range.sigma: 1, port: x}}\na: {rins: {ros__parameters: {range.sigma: 2}}}"
    )
    assert [read_parameters(tmp_path / "p.yaml", node)["range.sigma"] for node in ("/a/rins", "/b/rins")] == [2, 1]


def test_written_files_read_back_and_suit_plain_yaml(tmp_path):
    settings = Settings(VALUES, parse_assignments(["imu.gyro_noise=1e-5", "drag.learn=false", "tag.offset=[0,1,2]"]))
    (tmp_path / "p.yaml").write_text(format_parameters(settings.changed(), ["two\nlines"]))
    assert load_settings(tmp_path / "p.yaml") == settings
    assert yaml.safe_load((tmp_path / "p.yaml").read_text())["/**"]["ros__parameters"]["imu.gyro_noise"] == 1e-5


@pytest.mark.parametrize(
    ("name", "count"), [("one_anchor", 1), ("two_anchors", 2), ("three_anchors", 3), ("thesis", 0)]
)
def test_the_shipped_files_load(name, count):
    assert len(load_settings(ROOT / "config" / f"{name}.yaml").anchors) == count


def test_the_manual_lists_every_parameter():
    assert parameter_tables() in (ROOT / "docs" / "parameters.md").read_text()


def test_the_public_names_resolve():
    assert [getattr(rins_ros, name).__name__ for name in rins_ros.__all__] == rins_ros.__all__


def test_the_manuals_example_runs():
    names = {}
    exec((ROOT / "docs" / "api.md").read_text().partition("```python")[2].partition("```")[0], names)
    assert names["estimate"].position_m[:2] == pytest.approx((0, 0), abs=0.1)
