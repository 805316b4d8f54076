"""ROS 1 and ROS 2 bags, read and written through rosbags."""

SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd")
