# The up direction in an IMU's frame, from its gyro and accelerometer.
/**:
  ros__parameters:
    state: direction
    motion:
      model: gyro
      stddev: 0.004           # rad/sqrt(s): how fast the gyro's error grows
    sensors: [imu]
    imu:
      type: imu
      topic: imu/data_raw
      averaging_time: 1.2     # s: shaking and to-and-fro motion cancel within this time
      stddev: [0.002]         # rad: the error of that average, while it holds still
      slow_stddev: 0.015      # rad: an offset of 0.15 m/s^2, or a mounting that is 0.9 degrees off
      slow_time: 1000.0
      gyro_scale_error: 0.001
      gyro_delay: 0.002       # s: the delay of the IMU's low-pass filter; see its data sheet
