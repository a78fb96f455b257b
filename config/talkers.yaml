# People who talk, as a microphone array hears them: a few peaks a scan, each with a score.
# Tuned on a robot's head at 5 scans a second. See docs/targets.md.
/**:
  ros__parameters:
    motion:
      model: constant_rate
      rate_stddev: 0.1
      rate_time: 3.0
    targets:
      max_tracks: 8
      birth_rate: 0.01
      active_time: 3.0
      pause_probability: 0.98
      memory: 15.0
    sensors: [bearing]
    bearing:
      type: spherical
      topic: measurement
      stddev: [0.08]
      detection_probability: 0.8
      false_detections: 1.0
      score_range: [0.43, 0.61]
