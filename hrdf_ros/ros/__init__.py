"""The ROS 2 node and its tools: the only package that imports rclpy."""

HOW_TO_GET_ROS = (
    "source a ROS 2 workspace in which hrdf_ros was built, or install it with the `ros` extra"
)
