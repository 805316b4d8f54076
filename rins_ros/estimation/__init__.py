"""Samples in, estimates out; no ROS and no files. docs/architecture.md shows the layers."""
