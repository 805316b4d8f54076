"""Samples in, estimates out. Nothing here knows ROS or files; start at `estimator.py`."""
