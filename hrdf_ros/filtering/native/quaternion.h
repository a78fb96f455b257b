// Quaternions, as x, y, z, w.
#pragma once

#include "../../sphere/native/cloud.h"

namespace hrdf {

inline void cross(const double* a, const double* b, double* result) {
  result[0] = a[1] * b[2] - a[2] * b[1];
  result[1] = a[2] * b[0] - a[0] * b[2];
  result[2] = a[0] * b[1] - a[1] * b[0];
}

inline void multiply_quaternions(const double* a, const double* b, double* result) {
  cross(a, b, result);
  for (int j = 0; j < 3; ++j) result[j] += a[3] * b[j] + b[3] * a[j];
  result[3] = a[3] * b[3] - dot(a, b, 3);
}

// The vector of q* v q: a world vector in the frame of a body whose orientation is q.
inline void seen_from(const double* q, const double* vector, double* result) {
  const double kept = q[3] * q[3] - dot(q, q, 3), along = dot(q, vector, 3);
  cross(q, vector, result);
  for (int j = 0; j < 3; ++j) result[j] = kept * vector[j] + 2.0 * (along * q[j] - q[3] * result[j]);
}

}  // namespace hrdf
