"""The estimator on a recorded or simulated flight."""

from launch import LaunchDescription

from rins_ros.launching.description import replay


def generate_launch_description() -> LaunchDescription:
    return replay(__file__)
