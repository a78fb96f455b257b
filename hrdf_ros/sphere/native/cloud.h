// Weighted points as the loops see them, and the arithmetic of single vectors.
#pragma once

#include <cmath>

namespace hrdf {

// A view of row-major points and their weights.
struct Cloud {
  const double* points;
  const double* weights;
  long count;
  long dimension;

  const double* operator[](long index) const { return points + index * dimension; }
};

inline double dot(const double* a, const double* b, long size) {
  double total = 0.0;
  for (long k = 0; k < size; ++k) total += a[k] * b[k];
  return total;
}

// Scale to unit length. False, and no change, if the vector is too short to have a direction.
inline bool normalize(double* vector, long size) {
  const double square = dot(vector, vector, size);
  if (!(square > 1e-290)) return false;
  const double scale = 1.0 / std::sqrt(square);
  for (long k = 0; k < size; ++k) vector[k] *= scale;
  return true;
}

// Replace each row that points away from `axis` by its opposite.
inline void face(double* rows, long count, const double* axis, long dimension) {
  for (double* row = rows; row < rows + count * dimension; row += dimension) {
    const double sign = dot(row, axis, dimension) < 0.0 ? -1.0 : 1.0;
    for (long k = 0; k < dimension; ++k) row[k] *= sign;
  }
}

}  // namespace hrdf
