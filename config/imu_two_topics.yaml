# The same as imu_tilt.yaml, for a driver that publishes its gyro and its accelerometer as two
# sensor_msgs/Imu topics, at any rates.
/**:
  ros__parameters:
    state: direction
    motion:
      model: gyro
      stddev: 0.0006
    sensors: [gyro, imu]      # the first one's gyro is used
    gyro:
      type: imu
      topic: gyro/sample
      use_accelerometer: false
      gyro_scale_error: 0.0005
      gyro_delay: 0.002
    imu:
      type: imu
      topic: accel/sample
      averaging_time: 0.7
      stddev: [0.001]
      slow_stddev: 0.0035
      slow_time: 1000.0
