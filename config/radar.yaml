# A radar's returns (radar_msgs/RadarScan): the direction of one target.
/**:
  ros__parameters:
    motion:
      model: auto
    bearing:
      topic: radar_scan
      fields:
        azimuth: returns[].azimuth
        elevation: returns[].elevation   # a planar radar reports 0: set azimuth_only for it
        score: returns[].amplitude
        # valid: returns[].range < 30
      stddev: [0.02, 0.05]
      learn_noise: true
      outlier_probability: 0.1
