"""ROS messages and their bytes, without rclpy."""
