# People who talk, as a microphone array hears them: a few peaks a scan, each with a score.
# Tuned on SRP-DNN's peaks from a robot's head, at 5 scans a second. See docs/targets.md.
/**:
  ros__parameters:
    motion:
      model: constant_rate
      rate_stddev: 0.075            # rad/s/sqrt(s)
      rate_time: 8.0                # s
    targets:
      max_tracks: 8
      birth_rate: 0.003             # 1/s
      active_time: 6.0              # s
      pause_probability: 0.5        # Above this, a silent talker is still given out.
      memory: 30.0                  # s
    sensors: [bearing]
    bearing:
      type: spherical
      topic: measurement
      stddev: [0.11, 0.12]          # rad; with room for the pull of two talkers on each other's peak
      detection_probability: 0.84
      false_detections: 1.3
      score_range: [0.29, 0.51]     # For another localiser, `hrdf learn` finds this.
