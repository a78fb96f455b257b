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

// The same in eight interleaved sums, which need not wait for one another.
inline double long_dot(const double* a, const double* b, long size) {
  double parts[8] = {};
  long k = 0;
  for (; k + 8 <= size; k += 8) {
    for (int part = 0; part < 8; ++part) parts[part] += a[k + part] * b[k + part];
  }
  double total = dot(a + k, b + k, size - k);
  for (const double part : parts) total += part;
  return total;
}

inline double squared_distance(const double* a, const double* b, long size) {
  double total = 0.0;
  for (long k = 0; k < size; ++k) total += (a[k] - b[k]) * (a[k] - b[k]);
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
