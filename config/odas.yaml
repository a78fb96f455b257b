# ODAS's potential sources (odas_ros_msgs/OdasSslArrayStamped): the direction of one sound.
/**:
  ros__parameters:
    motion:
      model: auto
    bearing:
      topic: ssl
      fields:
        vector: sources[]
        score: sources[].e
        valid: sources[].e > 0.2   # ODAS reports peaks in silence too; raise it in a noisy room
      stddev: [0.1]
      learn_noise: true
      outlier_probability: 0.3
