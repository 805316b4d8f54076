"""The launch files: `processes` decides what to start, and `description` hands that to ROS."""
