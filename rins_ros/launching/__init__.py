"""The launch files: `plans` decides what to start, and `description` hands that to ROS."""
