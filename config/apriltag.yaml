# apriltag_ros (apriltag_msgs/AprilTagDetectionArray): the direction of one tag.
/**:
  ros__parameters:
    motion:
      model: auto
    bearing:
      topic: detections
      camera_info: camera_info
      rectified: true
      fields:
        pixel: detections[].centre
        score: detections[].decision_margin
        id: detections[].id
        # valid: detections[].id == 5
      stddev: [0.005]
      learn_noise: true
      outlier_probability: 0.1
