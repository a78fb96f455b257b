# A scan: all that a sensor detected at one time.

# When the scan was taken, and in which frame. A zero stamp means the time of arrival.
std_msgs/Header header

# Empty if the sensor looked and saw nothing.
SphericalDetection[] detections
