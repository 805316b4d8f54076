"""The launch descriptions."""

from rins_ros.ros.launching.description import replay, sitl, vehicle

__all__ = ["replay", "sitl", "vehicle"]
