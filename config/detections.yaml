# A camera's detector (vision_msgs/Detection2DArray): the direction of one object.
/**:
  ros__parameters:
    motion:
      model: auto
    bearing:
      topic: detections
      camera_info: camera_info
      rectified: false          # true if the detector reads image_rect
      fields:
        pixel: detections[].bbox.center.position
        score: detections[].results[].hypothesis.score
        id: detections[].id
        category: detections[].results[].hypothesis.class_id   # with several targets
        # valid: detections[].results[].hypothesis.class_id == person
      stddev: [0.01]
      learn_noise: true
      outlier_probability: 0.1
