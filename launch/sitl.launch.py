"""Simulated ranges, the MAVLink bridge and the estimator, for a PX4 or ArduPilot simulator that is running."""

from launch import LaunchDescription

from rins_ros.launching.description import sitl


def generate_launch_description() -> LaunchDescription:
    return sitl(__file__)
