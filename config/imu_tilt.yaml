# The up direction in an IMU's frame, from its gyro and accelerometer.
/**:
  ros__parameters:
    state: direction
    motion:
      model: gyro
      stddev: 0.003           # rad/sqrt(s): how fast the gyro's error grows
    sensors: [imu]
    imu:
      type: imu
      topic: imu/data_raw
      averaging_time: 2.0     # s: shaking and to-and-fro motion cancel within this time
      stddev: [0.005]         # rad: the error of that average
      gyro_scale_error: 0.002
      gyro_delay: 0.002       # s: the delay of the IMU's low-pass filter; see its data sheet
