# The up direction in an IMU's frame, from its gyro and accelerometer.
/**:
  ros__parameters:
    state: direction
    motion:
      model: gyro
      stddev: 0.0006          # rad/sqrt(s): the gyro's noise
    sensors: [imu]
    imu:
      type: imu
      topic: imu/data_raw
      averaging_time: 0.7     # s: how long a velocity lasts in to-and-fro motion
      stddev: [0.001]         # rad: the noise of a mean over that time, as a share of gravity
      slow_stddev: 0.0035     # rad: an offset of 0.035 m/s^2
      slow_time: 1000.0
      gyro_scale_error: 0.0005
      gyro_delay: 0.002       # s: the delay of the IMU's low-pass filter; see its data sheet
