# An IMU's orientation in an east-north-up world. The magnetometer is optional: without it,
# the heading starts at zero and follows the gyro.
/**:
  ros__parameters:
    state: orientation
    motion:
      model: gyro
      stddev: 0.004           # rad/sqrt(s): how fast the gyro's error grows
    sensors: [imu, magnetometer]
    imu:
      type: imu
      topic: imu/data_raw
      averaging_time: 2.0     # s: shaking and to-and-fro motion cancel within this time
      stddev: [0.005]         # rad: the error of that average
    magnetometer:
      type: magnetic_field    # corrects the heading alone, so the local dip need not be known
      topic: imu/mag
      reference: [0.0, 1.0, 0.0]   # magnetic north; turn it by the declination for true north
      averaging_time: 2.0
      stddev: [0.02]
