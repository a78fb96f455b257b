# A direction of which nothing is known in advance. How it moves, how noisy its sensor is and how
# many outliers there are is found while running. See docs/parameters.md.
/**:
  ros__parameters:
    state: direction          # direction | axis | orientation
    motion:
      model: auto
    sensors: [bearing]
    bearing:
      type: spherical         # spherical | vector | point | imu | magnetic_field | quaternion
      topic: measurement
      learn_noise: true
      stddev: [0.1]           # rad; this and the share below are only where the search starts
      outlier_probability: 0.01
