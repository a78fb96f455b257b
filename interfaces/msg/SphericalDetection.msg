# One detection of a scan. Its angles are as those of a SphericalMeasurement.

# [rad] Counter-clockwise about z, from the x axis.
float64 azimuth

# [rad] Up from the xy plane, from -pi/2 to pi/2. Ignored for a sensor of azimuth alone.
float64 elevation

# [rad^2] Row-major 2x2 covariance of (azimuth, elevation).
# All zero means the noise that is configured for the sensor.
float64[4] covariance

# How strong the detection is, on the detector's own scale. Higher is stronger. 0 means none.
float64 score

# What the detector calls it, such as a tag's number. Empty means none.
string id
