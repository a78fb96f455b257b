# A measured direction, as two angles in header.frame_id (REP 103: x forward, y left, z up).
# A sensor's settings can declare other conventions: degrees, a clockwise azimuth, a polar angle.

# When the direction was measured, and in which frame. A zero stamp means the time of arrival.
std_msgs/Header header

# [rad] Counter-clockwise about z, from the x axis.
float64 azimuth

# [rad] Up from the xy plane, from -pi/2 to pi/2. Ignored for a sensor of azimuth alone.
float64 elevation

# [rad^2] Row-major 2x2 covariance of (azimuth, elevation), in the same conventions as the angles.
# All zero means the noise that is configured for the sensor.
float64[4] covariance
