"""Parameters: their definitions, checked values, and files."""

from rins_ros.settings.values import Settings

__all__ = ["Settings"]
