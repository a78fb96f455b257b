"""ROS params files."""
