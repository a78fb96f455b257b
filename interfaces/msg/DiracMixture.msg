# Weighted points on the unit sphere in any number of dimensions.

# Coordinates per point: 3 for directions (x, y, z), 4 for quaternions (x, y, z, w), or more.
uint32 dimension

# [1] Unit vectors, one after the other: point i is points[i * dimension : (i + 1) * dimension].
float64[] points

# [1] One weight per point, none negative. They are scaled to sum to 1. Empty means equal weights.
float64[] weights
