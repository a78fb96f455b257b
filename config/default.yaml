# A direction that wanders, seen by one azimuth/elevation sensor. See docs/parameters.md.
/**:
  ros__parameters:
    state: direction          # direction | axis | orientation
    posterior_size: 5
    update: adaptive          # adaptive | reweight
    motion:
      model: random_walk      # random_walk | gyro | normalized_sum
      stddev: 0.1             # rad/sqrt(s) per axis: raise it if the estimate lags
      # noise_file: my_noise.yaml   # a noise set from `hrdf learn`, used instead of stddev
    sensors: [bearing]
    bearing:
      type: spherical         # spherical | vector | point | imu | magnetic_field | quaternion
      topic: measurement
      stddev: [0.1, 0.1]      # rad: azimuth and elevation; one value for the same angle all round
      outlier_probability: 0.0
