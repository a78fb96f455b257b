"""The inertial model of an IMU, and the motion that a gyro alone gives to any belief."""
