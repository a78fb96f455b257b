# A drop-in for imu_filter_madgwick: imu/data_raw and imu/mag in, imu/data out. The levels are
# those of orientation.yaml. Without a magnetometer, set `sensors: [imu]`.
/**:
  ros__parameters:
    state: orientation
    world_frame_id: odom      # east-north-up
    motion:
      model: gyro
      stddev: 0.0006
    sensors: [imu, magnetometer]
    imu:
      type: imu
      topic: imu/data_raw
      averaging_time: 0.7
      stddev: [0.001]
      slow_stddev: 0.0035
      slow_time: 1000.0
      gyro_scale_error: 0.0005
      gyro_delay: 0.002
    magnetometer:
      type: magnetic_field
      topic: imu/mag
      averaging_time: 3.0
      stddev: [0.02]
      slow_stddev: 0.025
      slow_time: 1000.0
      max_disturbance: 0.1
    output:
      imu_topic: imu/data
      tf: false               # true gives odom -> the IMU's frame, as its `publish_tf` does
