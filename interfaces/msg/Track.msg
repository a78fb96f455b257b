# One of several targets.

# Stays the same for as long as the target is remembered. It is the detector's own id where that is
# a whole number that no other track has.
uint32 id

# The detector's own id for the target, such as a tag's number. Without one it is the target's
# class, or else empty.
string label

# Where the target is. `predicted` is true if the latest scan did not detect it.
Estimate estimate

# [rad/s] Its angular velocity x, y, z in the estimate's frame. Zero under a motion without a rate.
float64[3] rate

# [1] The probability that the target exists.
float64 existence

# [s] The time since its first detection.
float64 age

# [s] The time since its latest detection.
float64 time_since_seen
