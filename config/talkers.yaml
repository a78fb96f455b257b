# People who talk, as a microphone array hears them: a few peaks a scan, each with a score.
# Tuned on SRP-DNN's peaks from a robot's head, at 5 scans a second. See docs/targets.md.
/**:
  ros__parameters:
    motion:
      model: constant_rate
      rate_stddev: 0.07             # rad/s/sqrt(s)
      rate_time: 7.0                # s
    targets:
      max_tracks: 8
      birth_rate: 0.003             # 1/s
      active_time: 170.0            # s
      pause_probability: 0.99       # Silence is nearly always a pause.
      coast_time: 0.0               # s for which a silent talker is still given out
      memory: 30.0                  # s
    sensors: [bearing]
    bearing:
      type: spherical
      topic: measurement
      stddev: [0.11, 0.12]          # rad; with room for the pull of two talkers on each other's peak
      detection_probability: 0.55   # Short pauses count as misses.
      false_detections: 1.3
      score_range: [0.33, 0.45]     # For another localiser, `hrdf learn` finds this.
