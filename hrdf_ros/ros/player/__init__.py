"""``hrdf play``: a recording, published on ROS topics."""
