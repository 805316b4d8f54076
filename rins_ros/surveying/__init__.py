"""Anchors from one flight: a batch fit of the IMU, drag, ranges and odometry."""
