# Several targets, with no tuning: the motion, the noise and the clutter are found while running.
# See docs/targets.md.
/**:
  ros__parameters:
    motion:
      model: auto
    targets:
      max_tracks: 200
      memory: 5.0                   # s for which a silent target can take up its id again
      adapt: true
    sensors: [bearing]
    bearing:
      type: spherical               # SphericalMeasurementArray, or any message by `fields`
      topic: measurement
      # These three are only where the search starts.
      stddev: [0.1]                 # rad
      detection_probability: 0.9
      false_detections: 1.0         # a scan
      learn_noise: true
      # field_of_view: [1.2, 0.9]         # rad: width and height
      # ignored_cones: [3.14, -0.5, 0.3]  # rad: azimuth, elevation and radius, as of a motor
