"""The DWM1001 bridge and the estimator, for two anchors."""

from launch import LaunchDescription

from rins_ros.launching.description import vehicle


def generate_launch_description() -> LaunchDescription:
    return vehicle(__file__)
