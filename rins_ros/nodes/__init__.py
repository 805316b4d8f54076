"""The ROS 2 side: convert, configure, publish. Nothing outside this package imports rclpy."""
