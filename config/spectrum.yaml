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
      outlier_probability: 0.02
