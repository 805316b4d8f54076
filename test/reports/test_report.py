"""The report: its verdict, its size, and the page itself in a browser with no network."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import room, saved

from benchmarks.simulated import altered, changed, flight_of, without
from rins_ros.evaluation.series import Spans, peaks

EVIL = "<img src=x onerror=document.title=1></script>$\\x$"
ANCHORS = {
    EVIL: (-3.5, -3, 0.2),
    "1": (3.5, -3, 2.5),
    "2": (0, 3.5, 0.2),
    "3": (-3, 3, 2.8),
    "4": (3.5, 3, 1.0),
    "5": (0, -3.5, 1.5),
}
PROBE = """<script>(async () => {
  const [above, time, room] = document.querySelectorAll(".js-plotly-plot");
  await Plotly.relayout(time, {"xaxis3.range": [10, 12]});
  const axes = Object.keys(time._fullLayout).filter(name => name.startsWith("xaxis"));
  const heading = time._fullData.find(trace => trace.name == "heading");
  const found = {
    ranges: axes.map(name => time._fullLayout[name].range),
    texts: [...time.querySelectorAll("text")].map(t => t.textContent),
    heading: time._fullLayout["yaxis" + heading.yaxis.slice(1)].range, room: room._fullData.map(trace => trace.type),
    above: [...above.querySelectorAll("text")].map(t => t.textContent),
    images: document.images.length, fetched: performance.getEntriesByType("resource").length, title: document.title};
  document.body.replaceChildren(Object.assign(document.createElement("pre"), {textContent: JSON.stringify(found)}));
})()</script></body>"""


def report_of(rins, tmp_path, flight, name="f"):
    assert (
        rins(
            "replay",
            saved(flight, tmp_path / name),
            "--out",
            tmp_path / "o",
            "--init=truth" if "truth" in flight.streams else "--smooth",
        )[0]
        == 0
    )
    return (tmp_path / "o" / "report.html").read_text(), json.loads((tmp_path / "o" / "metrics.json").read_text())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (room, ""),
        (lambda: without(room(), "ranges", 15, 21), "range.silent, from 17 s"),
        (lambda: flight_of(duration_s=6.0), "moved for less"),
        (
            lambda: changed(
                room(), "truth", lambda _, poses: poses + np.outer(np.arange(len(poses)) > 0, 2.0 * np.eye(7)[0])
            ),
            "outside its bounds",
        ),
    ],
)
def test_the_verdict_comes_first(rins, tmp_path, make, words):
    page, metrics = report_of(rins, tmp_path, make())
    verdict = re.search(r'</h1>\n<div class="verdict.*', page)[0]
    assert metrics["verdict"]["fit"] == (not words) == (">Fit to fly on" in verdict) and words in verdict


def test_a_poor_height_is_left_to_the_autopilot(rins, tmp_path):
    folder, found = saved(room(), tmp_path / "f"), {}
    for own in ("false", "true"):
        options = "--init=truth", "--set", "trust.position_sigma=0.07", "--set", f"autopilot.own_height={own}"
        assert rins("replay", folder, "--out", tmp_path / own, *options)[0] == 0
        found[own] = json.loads((tmp_path / own / "metrics.json").read_text())
    ours, theirs = found["false"], found["true"]
    assert not ours["verdict"]["fit"] and "only the height falls short" in ours["verdict"]["reasons"][-1]
    assert theirs["verdict"]["fit"] and "leaves out the height" in theirs["verdict"]["reasons"][1]
    assert [any("poor height" in line for line in metrics["findings"]) for metrics in (ours, theirs)] == [True, False]
    table = np.genfromtxt(tmp_path / "true" / "estimate.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    for name in ("horizontal_trusted", "vertical_trusted", "heading_trusted", "trusted"):
        assert table[name].mean() == pytest.approx(ours[name])
    assert (
        ours["vertical_trusted"] < 0.5 < 0.9 < ours["usable"] and table["flyable"][-1] == "horizontal vertical heading"
    )


@pytest.mark.parametrize("truth", [True, False])
def test_an_anchor_that_reads_long_is_named(rins, tmp_path, truth):
    flight = flight_of(anchors=ANCHORS)
    ranges = flight.streams["ranges"]
    flight = altered(flight, "ranges", values=ranges.values + 0.3 * (ranges.anchor_ids == "4")[:, None])
    page, _ = report_of(rins, tmp_path, flight if truth else flight.with_streams(truth=None))
    assert re.search(r"Anchor 4 reads 0\.[123]\d m long", page) and ("There is no truth" in page) != truth


@pytest.mark.study
def test_in_a_browser_one_zoom_moves_all_and_text_stays_text(rins, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    page, _ = report_of(rins, tmp_path, flight_of(anchors=ANCHORS), "<img src=y>")
    (tmp_path / "probe.html").write_text(PROBE.join(page.rsplit("</body>", 1)))
    offline = "--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking", "--disable-component-update"
    options = "--headless", "--no-sandbox", f"--user-data-dir={tmp_path}/profile", "--virtual-time-budget=5000"
    command = [browser, *offline, *options, "--dump-dom", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    found = json.loads(html.unescape(re.search("<body><pre>(.*)</pre>", dom)[1]))
    assert len(found["ranges"]) > 15 and all(span == [10, 12] for span in found["ranges"])
    assert f"Anchor {EVIL} (m)"[:60] in found["texts"] and found["title"] == "<img src=y> (simulated)"
    assert f"{EVIL}, z 0.2" in found["above"] and {"volume", "truth", "estimate", "start"} < set(found["above"])
    assert found["images"] == found["fetched"] == 0 and set(found["room"]) == {"scatter3d"}
    assert 150 < found["heading"][1] - found["heading"][0] < 220


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=60), st.integers(3, 9))
def test_thinning_keeps_every_peak(values, width):
    values = np.array(values)
    t_s, kept = peaks(np.arange(len(values)), values, width)
    assert len(kept) <= 2 * (len(values) // width + 1) and (np.diff(t_s) >= 0).all()
    for extreme, initial in ((np.fmax.reduce, -99.0), (np.fmin.reduce, 99.0)):
        assert extreme(kept, initial=initial) == extreme(values, initial=initial)


def test_spans_go_on_across_chunks():
    assert Spans().add([0, 1, 2], "aab").add([3, 4], "ba") == {"a": [[0, 1], [4, 4]], "b": [[2, 3]]}
