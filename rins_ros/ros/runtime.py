"""Starting a node, and its parameters."""

from __future__ import annotations

import atexit
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter
from rclpy.signals import SignalHandlerOptions

from rins_ros.errors import SettingsError
from rins_ros.ros.shortcut import address_of
from rins_ros.settings.files import read_parameters
from rins_ros.settings.parameter import Parameter
from rins_ros.settings.values import belongs_to_ros, checked, find_parameter

_PROFILE_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"  # before Fast DDS 3, and since
_hidden: list[Node] = []


def _take_files(argv: Sequence[str]) -> tuple[list[str], list[Path]]:
    """Our reader takes the parameter files: ROS's refuses [0, 1.5, 2], and names no line."""
    rest, files, arguments = [], [], iter(argv)
    for argument in arguments:
        if argument == "--params-file":
            files.append(Path(next(arguments, "")))
        else:
            rest.append(argument)
    return rest, files


def shun_shared_memory() -> None:
    """Call before `rclpy.init`. A user's own Fast DDS profile, or choice of transports, is left alone."""
    if not any(map(os.environ.get, _PROFILE_VARIABLES)):
        os.environ.update(dict.fromkeys(_PROFILE_VARIABLES, str(Path(__file__).with_name("fastdds.xml"))))
        # A new subscriber's shared memory is checked first, which can block `publish` for a third of a second.
        os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")


def _init(name: str, argv: Sequence[str]) -> None:
    if not rclpy.ok():
        shun_shared_memory()
        try:
            rclpy.init(args=[name, *_take_files(argv)[0]], signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise SettingsError(f"ROS refuses the arguments: {error}") from None


def join(name: str, argv: Sequence[str]) -> None:
    """Meet the other processes ahead of `running`, as a hidden node. After one was killed that can take a second."""
    _init(name, argv)
    bare = {"use_global_arguments": False, "enable_rosout": False, "start_parameter_services": False}
    _hidden.append(Node(f"_{name}_standby_{os.getpid()}", **bare))
    atexit.register(_hidden[-1].destroy_node)  # or its shared memory stays behind


@contextmanager
def running(name: str, argv: Sequence[str]) -> Iterator[tuple[Node, dict[str, Any]]]:
    """A node, and the checked parameter values that were given for it."""
    _init(name, argv)
    try:
        node = Node(name, automatically_declare_parameters_from_overrides=True)
        try:
            yield node, _given_values(node, _take_files(argv)[1])
        finally:
            node.destroy_node()
    finally:
        rclpy.try_shutdown()


def _given_values(node: Node, files: Sequence[Path]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for path in files:
        values |= read_parameters(path, node.get_fully_qualified_name())
    if str(values.get("use_sim_time")).lower() in ("true", "yes", "on"):
        node.set_parameters([RosParameter("use_sim_time", value=True)])
    for name, parameter in node.get_parameters_by_prefix("").items():
        if not belongs_to_ros(name):
            values[name] = checked(name, parameter.value)
            node.undeclare_parameter(name)
    return values


def declare(node: Node, values: Mapping[str, Any]) -> None:
    """Read-only, as a change in flight would not reach the filter."""
    for name, value in values.items():
        parameter = find_parameter(name)
        unit = f" [{parameter.unit}]" if parameter.unit else ""
        descriptor = ParameterDescriptor(
            description=parameter.meaning + unit, read_only=True, dynamic_typing=value is None
        )
        node.declare_parameter(
            name, list(value) if isinstance(value, tuple) else value, descriptor, ignore_override=True
        )


def declared(node: Node, given: Mapping[str, Any], parameters: Sequence[Parameter]) -> dict[str, Any]:
    """A bridge's own parameters, with their defaults."""
    values = {parameter.name: given.get(parameter.name, parameter.default) for parameter in parameters}
    declare(node, values)
    return values


def clock_of(node: Node) -> Callable[[], int]:
    """The node's time in ns. rclpy takes twenty times as long to read the wall clock."""
    clock = node.get_clock()
    return (lambda: clock.now().nanoseconds) if clock.ros_time_is_active else time.time_ns


def shortcut_address(node: Node, odometry_topic: str) -> bytes:
    return address_of(node.context.get_domain_id(), node.resolve_topic_name(odometry_topic))


def stamp_ns_of(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec * 1_000_000_000 + stamp.nanosec)
