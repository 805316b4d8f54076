"""Turns a plan into a ROS 2 launch description."""

from __future__ import annotations

import atexit
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from rins_ros.ros.launching import processes


def _action(process: processes.Process | processes.Notice, namespace: str, share: Path) -> Any:
    if isinstance(process, processes.Notice):
        return OpaqueFunction(function=lambda _: get_logger("rins_ros").warning(process.text))
    if not process.package:
        return ExecuteProcess(cmd=[process.executable, *process.arguments], output="screen")
    package: str | None = process.package
    executable = process.executable
    if package == "rins_ros" and not (share.parents[1] / "lib" / package / executable).exists():
        # pip puts programs in bin, where ROS does not look.
        package, executable = (None, shutil.which(executable) or str(Path(sys.executable).with_name(executable)))

    def on_exit(event: Any, context: Any) -> Any:
        return Shutdown() if process.ends_the_launch(event.returncode) and not context.is_shutdown else None

    return Node(
        package=package,
        executable=executable,
        name=process.name or None,
        namespace=namespace or None,
        arguments=process.arguments,
        parameters=process.parameters or None,
        remappings=process.remappings or None,
        output="screen",
        on_exit=on_exit,
        respawn=process.respawns,
    )


def _describe(
    launch_file: str,
    declared: Mapping[str, tuple[str, str]],
    plan: Callable[[processes.Arguments, Path], list[processes.Process | processes.Notice]],
) -> Any:
    share = Path(launch_file).absolute().parents[1]

    def start(context: Any) -> list[Any]:
        arguments = {name: LaunchConfiguration(name).perform(context) for name in declared}
        return [_action(process, arguments["namespace"], share) for process in plan(arguments, share)]

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in declared.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def vehicle(launch_file: str) -> Any:
    name = Path(launch_file).name.partition(".")[0]
    return _describe(
        launch_file, processes.VEHICLE_ARGUMENTS, partial(processes.vehicle_plan, name, scratch=_scratch())
    )


def _scratch() -> Path:
    scratch = Path(tempfile.mkdtemp(prefix="rins-"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return scratch


def replay(launch_file: str) -> Any:
    return _describe(launch_file, processes.REPLAY_ARGUMENTS, partial(processes.replay_plan, scratch=_scratch()))


def sitl(launch_file: str) -> Any:
    return _describe(launch_file, processes.SITL_ARGUMENTS, partial(processes.sitl_plan, scratch=_scratch()))
