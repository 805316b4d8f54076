"""The launch descriptions."""

from rins_ros.ros.launching.description import replay, vehicle

__all__ = ["replay", "vehicle"]
