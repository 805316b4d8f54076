"""A command that writes parameters loses nothing that the user wrote."""

import pytest
from support import room, saved

from rins_ros import RinsError, load_settings
from rins_ros.settings.files import read_parameters
from rins_ros.settings.updating import updated

VALUES = {"range.offset": 0.25, "anchors.0A 1": [1.0, 2.0, 3.0]}
OTHER_NODE = "camera:\n  ros__parameters:\n    range.offset: 7\n"


def update(path, values=VALUES, removed=()):
    files, said = updated(path, "survey", values, [f"of {len(values)} values"], {"range.offset": "+/- 1"}, removed)
    for name, data in files.items():
        path.with_name(name).write_bytes(data)
    return said


@pytest.mark.parametrize(
    "text",
    [
        "tag.offset: [0, 0, 0.1]  # on the mast",
        "# on the mast\r\ntag:\r\n  offset:\r\n  - 0\r\n  - 0\r\n  - 0.1\r\n\r\n# the end\r\n",
        "/**:\n  ros__parameters:\n    # on the mast\n    tag.offset: [0, 0,\n      0.1]\n",
        f"rins:\n   ros__parameters:\n      tag.offset: [0, 0, 0.1]  # on the mast\n{OTHER_NODE}",
    ],
)
def test_what_is_added_leaves_every_line_in_its_place(tmp_path, text):
    (path := tmp_path / "v.yaml").write_bytes(text.encode())
    update(path)
    lines = iter(path.read_text().splitlines())
    assert all(line in lines for line in text.splitlines()) and list(tmp_path.iterdir()) == [path]
    assert read_parameters(path) == {"tag.offset": (0, 0, 0.1), "range.offset": 0.25, "anchors.0A 1": (1, 2, 3)}


@pytest.mark.parametrize(
    "data",
    [
        b"Range:\n  Offset: 0.5  # measured\nvolume.min: [0, 0, 0]\ntag.offset: [0, 0, 0.1]\n",
        b"{range: {offset: 0.5}, tag.offset: [0, 0, 0.1], volume.min: [0, 0, 0]}",
        "range.offset:\t0.5  # gemessen für\ntag.offset: [0, 0, 0.1]\n".encode("utf-16"),
        "range.offset: 0.5\ntag.offset: [0, 0, 0.1]  # für\n".encode("cp1252"),
    ],
)
def test_what_is_replaced_is_named_and_the_earlier_file_is_kept(tmp_path, data):
    (path := tmp_path / "v.yaml").write_bytes(data)
    said = update(path, removed=["volume.min"])
    assert "range.offset" in said and "v.yaml.1.bak" in said and (tmp_path / "v.yaml.1.bak").read_bytes() == data
    assert read_parameters(path) == {"tag.offset": (0, 0, 0.1), "range.offset": 0.25, "anchors.0A 1": (1, 2, 3)}
    update(path, {"range.offset": 0.3})
    assert (tmp_path / "v.yaml.1.bak").read_bytes() == data and "0.25" in (tmp_path / "v.yaml.2.bak").read_text()
    assert path.read_text().count("#: survey") == 1 and load_settings(path).anchors == {"0A 1": (1, 2, 3)}


@pytest.mark.parametrize(
    ("text", "words"),
    [("my notes", "must be a parameter file"), ("rins: {ros__parameters: {range.max: 9}}\n" + OTHER_NODE, "laid out")],
)
def test_a_file_that_cannot_be_updated_is_left_alone(tmp_path, text, words):
    (path := tmp_path / "v.yaml").write_text(text)
    with pytest.raises(RinsError, match=words):
        update(path)
    assert path.read_text() == text


@pytest.mark.parametrize("as_config", [False, True])
def test_calibrate_keeps_the_users_file_and_fits_to_it(rins, tmp_path, as_config):
    (own := tmp_path / "vehicle.yaml").write_text("tag.offset: [0.0, 0.0, 0.6]  # on the mast\n")
    own.chmod(0o600)
    (link := tmp_path / "link.yaml").symlink_to(own)
    flight = saved(room(), tmp_path / "f")
    assert rins("calibrate", flight, "--out", link, *["--config", own] * as_config)[0] == 0
    assert rins("calibrate", flight, "--out", tmp_path / "apart.yaml", "--set", "tag.offset=[0,0,0.6]")[0] == 0
    assert own.read_text().startswith("tag.offset: [0.0, 0.0, 0.6]  # on the mast\n") and link.is_symlink()
    assert read_parameters(own) == read_parameters(tmp_path / "apart.yaml") | {"tag.offset": (0, 0, 0.6)}
    assert own.stat().st_mode & 0o777 == 0o600
