// How a vector that is fixed in the world seems to move in the frame that a gyro holds still.
#pragma once

#include <algorithm>
#include <vector>

#include "vectors.h"

namespace hrdf::monitoring {

// The true rate is gyro * reading - bias. The true vector is matrix * (reading - offset), read `delay` steps
// later, less the acceleration of a point on the lever.
struct Errors {
  double gyro[9], bias[3], matrix[9], offset[3], lever[3], delay, is_gravity;
};

// The vector in the gyro's frame, and the length that its mean should have.
struct Sample {
  Vector vector;
  double length;
};

// Smooth by 1, 3, 3, 1 and keep every other sample, from the newest on. Returns how many are left.
inline long halve(Sample* samples, long count) {
  const long left = std::max(count / 2 - 1, 0L);
  for (long i = 0; i < left; ++i) {
    const Sample* s = samples + 2 * i;
    samples[i] = {(s[0].vector + s[3].vector) * 0.125 + (s[1].vector + s[2].vector) * 0.375,
                  (s[0].length + s[3].length) * 0.125 + (s[1].length + s[2].length) * 0.375};
  }
  return left;
}

// Rate i is the mean from sample i - 1 to sample i. The samples come out with the newest first.
inline void carry(const double* rates, const double* vectors, long count, long stride, const Errors& errors,
                  double step, Sample* samples) {
  const Vector bias = Vector::at(errors.bias), offset = Vector::at(errors.offset), lever = Vector::at(errors.lever);
  const double delay = std::fabs(errors.delay) < count ? errors.delay : 0.0;
  const long shift = std::lround(std::floor(delay));
  const double share = delay - shift, per_step = 1.0 / step;
  Quaternion attitude{{0.0, 0.0, 0.0}, 1.0};
  Vector before = times(errors.gyro, Vector::at(rates)) - bias;
  for (long i = 0; i < count; ++i) {
    const Vector after = times(errors.gyro, Vector::at(rates + 3 * i + 3)) - bias, rate = (before + after) * 0.5;
    // Past either end the reading stays in its place, so that a delay cannot hide it.
    const bool is_inside = i + shift >= 0 && i + shift + 1 < count;
    const double* first = vectors + stride * (is_inside ? i + shift : i);
    const Vector reading = Vector::at(first) * (1.0 - share) + Vector::at(first + stride * is_inside) * share;
    const Vector seen = times(errors.matrix, reading - offset);
    const Vector push = ((after - before) * per_step).cross(lever) + rate.cross(rate.cross(lever));
    samples[count - 1 - i] = {attitude.rotate(seen - push), errors.is_gravity ? 1.0 : seen.length()};
    attitude = attitude * Quaternion::turn(after * step);
    before = after;
  }
}

// Write the changes between neighbours after `finest`, `finest` + 2 and `finest` + 4 halvings.
inline void write_changes(Sample* samples, long count, long finest, long stride, double* out) {
  for (long level = 1; level <= finest + 4; ++level) {
    count = halve(samples, count);
    if (level < finest || (level - finest) % 2) continue;
    for (long i = 0; i + 1 < count; ++i, out += stride) {
      const Sample &a = samples[i], &b = samples[i + 1];
      // A gyro that spins the mean away must not gain by that.
      const double factor = 1.0 / std::clamp((a.vector + b.vector).length() / (a.length + b.length), 0.3, 1.0);
      const Vector change = (a.vector - b.vector) * factor;
      out[0] = change.x, out[1] = change.y, out[2] = change.z;
    }
  }
}

inline long count_changes(long count, long finest) {
  long total = 0;
  for (long level = 1; level <= finest + 4; ++level) {
    count = std::max(count / 2 - 1, 0L);
    if (level >= finest && (level - finest) % 2 == 0) total += std::max(count - 1, 0L);
  }
  return total;
}

}  // namespace hrdf::monitoring
