"""The DWM1001 bridge and the estimator, for one anchor, a magnetometer and, to hover still, optical flow."""

from launch import LaunchDescription

from rins_ros.launching.description import vehicle


def generate_launch_description() -> LaunchDescription:
    return vehicle(__file__)
