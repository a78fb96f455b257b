# The evaluation scenario of Li, Pfaff and Hanebeck, "Hyperspherical Dirac Mixture
# Reapproximation". `update: reweight` gives their Algorithm 1.
/**:
  ros__parameters:
    state: direction
    posterior_size: 5
    update: adaptive
    motion:
      model: normalized_sum   # x <- (x + w) / |x + w|, once per stamp
      noise_file: package://hrdf_ros/config/noise/paper_100.yaml
    sensors: [bearing]
    bearing:
      type: spherical
      topic: measurement
      stddev: [0.1, 0.1]      # rad: azimuth and elevation
      outlier_probability: 0.0
