# The strongest mode of the filter's posterior, and its uncertainty.
# Frames and angles follow REP 103: x forward, y left, z up.

# The values of `state`.
string DIRECTION="direction"
string AXIS="axis"
string ORIENTATION="orientation"

# The time that the estimate holds for, and the frame that it is given in.
std_msgs/Header header

# What is tracked: a direction, an axis (u and -u are the same) or an orientation.
string state

# [1] The unit vector x, y, z, or the unit quaternion x, y, z, w that rotates the body's frame
# to header.frame_id. The sign of an axis or a quaternion is continuous from one estimate to the
# next.
float64[] point

# [rad] The angles of `point`; for an orientation, those of the body's x axis. The azimuth runs
# counter-clockwise about z from the x axis, from -pi to pi. The elevation runs up from the xy
# plane, from -pi/2 to pi/2.
float64 azimuth
float64 elevation

# [rad^2] Row-major covariance of the strongest mode.
# Direction or axis: 2x2, of the error's arc towards east (growing azimuth) and north (growing
# elevation). These are true angles, so they stay finite at the poles.
# Orientation: 3x3, of the error's rotation vector about the axes of header.frame_id.
float64[] covariance

# [rad] The truth lies within this angle of `point` with a probability of 95%, all modes counted.
# For an orientation it is an angle of rotation.
float64 radius

# [1] The share of the posterior that the strongest mode holds, from 0 to 1.
float64 probability

# How many separate modes the posterior has.
uint32 modes

# True if the estimate was carried forward to header.stamp by the motion model alone.
bool predicted
