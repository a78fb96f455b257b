# One source in a whole map of directions, such as a beamformer's. The map's gain, the source's
# pauses and its motion are found while running. See docs/sensors.md.
/**:
  ros__parameters:
    motion:
      model: auto
    sensors: [bearing]
    bearing:
      type: spectrum
      topic: spectrum         # std_msgs/Float32MultiArray, or any message with fields.values
      # The first, last and count of the azimuths, which run fastest, and then of the elevations.
      grid: [-3.141592653589793, 3.141592653589793, 73.0, 1.5707963267948966, -1.5707963267948966, 37.0]
      slow_stddev: 0.04       # rad; a real array's error, which lasts and so widens the radius
      slow_time: 30.0
      outlier_probability: 0.0  # raise it to hold on to one source while another is stronger
