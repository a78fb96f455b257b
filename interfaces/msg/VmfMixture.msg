# A density on the unit sphere: von Mises-Fisher kernels that share one concentration.
# At the unit vector x it is proportional to the sum of weights[i] * exp(concentration * mean_i . x).

# Coordinates per mean: 3 for directions (x, y, z), 4 for quaternions (x, y, z, w), or more.
uint32 dimension

# [1] Unit vectors, one after the other: mean i is means[i * dimension : (i + 1) * dimension].
float64[] means

# [1] One weight per mean. They sum to 1.
float64[] weights

# [1/rad^2] A narrow kernel spreads by 1 / sqrt(concentration) of arc per axis; 0 is uniform.
float64 concentration

# True if each kernel gives half of its weight to a twin at the opposite mean.
bool symmetric
