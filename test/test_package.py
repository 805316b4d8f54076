"""The package as it is installed, and what its parts may import."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

# Stands in for a machine without ROS and Numba.
BARE = "import sys; sys.modules.update(rclpy=None, numba=None); "


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    ignored = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "install", "log", "out")
    return shutil.copytree(ROOT, tmp_path / "src" / "rins_ros", ignore=ignored)


@pytest.mark.study
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_installed_outside_the_checkout_it_simulates_and_replays_without_ros(tmp_path, source, way):
    pip, options = (sys.executable, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if way == "wheel":
        run(*pip, "wheel", *options, "-w", tmp_path, source)
    else:
        for command in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=t", "-c", "user.email=t@t.example", "commit", "-m", "t"],
        ):
            run("git", *command, cwd=source)
    run(*pip, "install", *options, "--target", tmp_path / "site", next(tmp_path.glob("*.whl"), f"git+file://{source}"))
    code = BARE + "import rins_ros.cli.main as m; print(m.__file__); sys.exit(m.main(sys.argv[1:]))"
    there = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path / "site") in run(
        sys.executable, "-c", code, "simulate", "room", "--duration", 3, "--out", "a.mcap", **there
    )
    assert "The position is off by" in run(sys.executable, "-c", code, "replay", "a.mcap", "--out", "out", **there)
    assert "thesis.yaml" in run(sys.executable, "-c", code, "list", "configs", **there)
    assert run(sys.executable, "-c", code, "--version", **there).split()[1] in (ROOT / "package.xml").read_text()
    assert (tmp_path / "site" / "bin" / "rins_node").exists()


@pytest.mark.study
def test_colcon_builds_it(tmp_path, source):
    colcon = shutil.which("colcon", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    if not colcon:
        pytest.skip("colcon is not installed")
    run(colcon, "build", cwd=tmp_path)
    prefix = tmp_path / "install" / "rins_ros"
    for path in ("lib/rins_ros/rins_node", "share/rins_ros/launch/replay.launch.py", "share/rins_ros/config/rins.rviz"):
        assert (prefix / path).exists()
    assert (prefix / "share/rins_ros/config/autopilot/px4.params").exists()
    assert run("bash", "-c", ". install/setup.bash; command -v rins", cwd=tmp_path).strip() == str(
        prefix / "lib/rins_ros/rins"
    )


@pytest.mark.study
def test_without_ros_the_demo_says_so_and_replays(tmp_path):
    code = (
        "import sys, pathlib; sys.modules['rclpy'] = None; "
        "from rins_ros.demo import main; sys.exit(main(pathlib.Path('out')))"
    )
    assert (
        re.search(
            r"(?s)rclpy cannot be had.*mistake was caught.*\nOpen out/report.html\s*$",
            run(sys.executable, "-c", code, cwd=tmp_path),
        )
        and (tmp_path / "out" / "report.html").exists()
    )


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("estimation.estimator", {"rclpy", "rosbags", "plotly", "rins_ros.flights", "rins_ros.evaluation"}),
        ("ros.estimator_node", {"rosbags", "plotly", "pymavlink", "pyulog"}),
        ("ros.dwm1001_bridge", {"rosbags", "plotly", "numba"}),
        ("ros.serial_bridge", {"rosbags", "plotly", "numba"}),
        ("ros.range_bridge", {"rosbags", "plotly", "numba"}),
        ("ros.mavlink_bridge", {"rosbags", "plotly", "numba"}),
        ("ros.sitl_radio", {"rosbags", "plotly", "numba"}),
        ("ros.monitor_node", {"rosbags", "plotly", "numba"}),
    ],
)
def test_imports_stay_light(module, unwanted):
    if module.startswith("ros"):
        pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    assert not unwanted & set(run(sys.executable, "-c", f"import sys, rins_ros.{module}; print(*sys.modules)").split())


@pytest.mark.parametrize(
    ("missing", "call", "words"),
    [
        ("plotly", "cli.main import main as f; sys.argv += ['replay', 'x', '--out', 'y']", "`rins extras`"),
        ("rclpy", "programs import flight_player as f; sys.argv += ['room']", "needs ROS 2"),
    ],
)
def test_a_missing_package_gets_its_command_and_no_traceback(missing, call, words):
    code = f"import sys; sys.modules['{missing}'] = None; from rins_ros.{call}; sys.exit(f())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr


def test_the_node_runs_on_what_apt_has():
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    code = "import sys; from rins_ros.extras import PACKAGES; sys.modules.update(dict.fromkeys(PACKAGES)); "
    code += "import rins_ros.ros.estimator_node, rins_ros.ros.dwm1001_bridge, rins_ros.ros.player_node; print('fine')"
    assert run(sys.executable, "-c", code) == "fine\n" and "-pip<" not in (ROOT / "package.xml").read_text().replace(
        "python3-pip<", ""
    )


def test_stale_caches_go_and_other_installations_stay(tmp_path):
    pytest.importorskip("numba")
    from rins_ros.estimation.maths import compiler

    for name, owner in {"earlier": compiler._OWNER, "gone": "/nowhere\npython", "other": f"{__file__}\npython"}.items():
        (tmp_path / "rins_ros" / name).mkdir(parents=True)
        (tmp_path / "rins_ros" / name / "complete").write_text(owner)
    code = "from rins_ros.estimation.maths import compiler as c; c.CACHE_FOLDER.mkdir(exist_ok=True); c.mark_complete()"
    run(sys.executable, "-c", code, env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)})
    assert {path.name for path in (tmp_path / "rins_ros").iterdir()} == {"other", compiler.CACHE_FOLDER.name}


def test_the_compiler_cache_is_never_in_the_installation(tmp_path):
    pytest.importorskip("numba")
    (tmp_path / "file").touch()
    environment = {
        **os.environ,
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path / "file"),
        "TMPDIR": str(tmp_path),
    }
    code = "from rins_ros.estimation.maths import compiler; print(compiler.CACHE_FOLDER, compiler.must_compile())"
    folder, must_compile = run(sys.executable, "-c", code, env=environment).split()
    assert Path(folder).is_relative_to(tmp_path) and must_compile == "True"
    assert not list((ROOT / "rins_ros").rglob("*.nbc"))


@pytest.mark.parametrize(("name", "matters"), [("sensors/radio.py", True), ("integrity/trust.py", False)])
def test_the_compiler_cache_follows_the_files_that_decide_what_is_compiled(source, name, matters):
    pytest.importorskip("numba")
    command = sys.executable, "-c", "from rins_ros.estimation.maths import compiler; print(compiler.CACHE_FOLDER)"
    before = run(*command, cwd=source)
    with (source / "rins_ros" / "estimation" / name).open("a") as file:
        file.write("\n")
    assert (run(*command, cwd=source) != before) == matters


def test_a_teardown_that_outlasts_the_last_chance_still_ends_with_0():
    code = """
import os, signal, sys, time
from rins_ros import programs

class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(2.0)

def run(argv):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(60.0)

programs._LAST_CHANCE_S, slow = 1, Slow()
print("ended with", programs._run("slow", "__main__"), flush=True)
"""
    assert run(sys.executable, "-c", code) == "ended with 0\n"


def test_every_link_in_the_manual_leads_somewhere():
    def anchors_of(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}

    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())]
    sources = (path.read_text() for path in (ROOT / "rins_ros").rglob("*.py"))
    links += [(pages[0], link) for text in sources for link in re.findall(r"docs/[\w/-]+\.md", text)]
    broken = []
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(f"{page.name}: {link}")
    assert len(links) > 100 and not broken
