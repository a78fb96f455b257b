# A ReSpeaker's direction of arrival (std_msgs/Int32, in degrees). It is published only when it
# changes, so silence is no fault, and one message may be all that tells of a new talker.
/**:
  ros__parameters:
    motion:
      model: random_walk
      stddev: 3.0
    time:
      max_gap: 1.0e+9
    bearing:
      topic: sound_direction   # the ROS 2 ports of respeaker_ros call it doa_raw
      fields:
        azimuth: data
      degrees: true
      stddev: [0.1]
      timeout: 0.0
