"""Samples in, estimates out; no ROS and no files. docs/how-it-works/architecture.md shows the layers."""
