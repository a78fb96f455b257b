# ODAS's own tracks (odas_ros_msgs/OdasSstArrayStamped): the direction of one sound.
/**:
  ros__parameters:
    motion:
      model: auto
    bearing:
      topic: sst
      fields:
        vector: sources[]
        score: sources[].activity
        id: sources[].id
      stddev: [0.05]
      learn_noise: true
      outlier_probability: 0.1
