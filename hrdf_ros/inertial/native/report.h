// What a gyro adds to the header of a belief that goes out.
#pragma once

#include "reckoning.h"

namespace hrdf {

// The arc that holds 95% of a (d, d) covariance, as in the filter's summary.h.
inline double arc_of(const double* covariance, long d) {
  double sum = 1e-300;
  for (long j = 0; j < d; ++j) sum += covariance[j * (d + 1)];
  const double deviation = std::sqrt(2.0 * dot(covariance, covariance, d * d)) / (3.0 * sum);
  const double root = 1.0 - deviation * deviation + 1.6449 * deviation;
  return std::sqrt(sum * root * root * root);
}

// `point` is followed by its covariance.
struct Report {
  long d;
  double *radius, *rate, *point;

  void turn(const double* body_rate) const {
    if (d == 4) return rotate(point, body_rate, rate);
    // A direction turns against the body, and a turn about itself does not move it.
    for (int j = 0; j < 3; ++j) rate[j] = dot(point, body_rate, 3) * point[j] - body_rate[j];
  }

  // Add the variances of a turn about each level axis, and of one about the world's `up`.
  void widen(double tilt, double heading, const double* up, double widest) const {
    double *covariance = point + d, along[4] = {};
    const double axis[4] = {up[0], up[1], up[2], 0.0}, before = arc_of(covariance, d);
    if (d == 4) multiply_quaternions(axis, point, along);
    const double scale = d == 4 ? 0.25 : 1.0;  // A quaternion moves by half the angle.
    for (long i = 0; i < d; ++i) {
      for (long j = 0; j < d; ++j) {
        covariance[i * d + j] +=
            scale * (tilt * ((i == j) - point[i] * point[j]) + (heading - tilt) * along[i] * along[j]);
      }
    }
    const double after = arc_of(covariance, d);
    *radius = std::min(std::sqrt(*radius * *radius + std::max(after * after - before * before, 0.0)), widest);
  }
};

}  // namespace hrdf
