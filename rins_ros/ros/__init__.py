"""The ROS 2 side: convert, configure, publish. Nothing else imports rclpy or launch."""
