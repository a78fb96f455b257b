// The running statistics that tell when a sensor is worth a test. window.py and screen.py have the same layouts.
#pragma once

#include <algorithm>

#include "vectors.h"

namespace hrdf::monitoring {

constexpr int statistics = 4;

struct Row {
  double time, order, flags, noise, value[4], rate[3];
  double log_evidence, outlier, nis, innovation[3], variance, radius, point[4];
};

// Exponential means of one sensor's rows.
struct Screen {
  double is_vector, is_compass, is_alone, is_orientation, allowance, pushed, reference[3];
  double limits[statistics], peaks[statistics];
  double count, time, value[4], rate[3], repeats, rate_repeats;
  double nis, variance, radius, square, pushes;
  Vector fast, slow, parts;

  // `gyro` is the screen of the sensor that has the gyro, if any has.
  void add(const Row& row, const Screen& gyro) {
    if (!std::isnan(row.rate[0])) count_repeats(row.rate, rate, rate_repeats);
    if (std::isnan(row.value[0]) || (!is_vector && (std::isnan(row.log_evidence) || !(row.variance > 0.0)))) return;
    count_repeats(row.value, value, repeats);
    count += 1.0;
    radius = row.radius * allowance;
    is_vector ? add_vector(row, Vector::at(gyro.rate)) : add_innovation(row);
    time = row.time;
  }

  // Raise the peaks to the present values, and tell whether one is past its limit.
  bool is_alarmed(const Screen& gyro) {
    double now[statistics] = {0.0, 0.0, repeats, rate_repeats};
    if (count > 0.0) is_vector ? of_vectors(now, gyro) : of_innovations(now);
    bool alarmed = false;
    for (int j = 0; j < statistics; ++j) {
      if (now[j] > peaks[j]) peaks[j] = now[j];
      alarmed |= now[j] > limits[j];
    }
    return alarmed;
  }

 private:
  static void count_repeats(const double* given, double* last, double& run) {
    run = given[0] == last[0] && given[1] == last[1] && given[2] == last[2] ? run + 1.0 : 0.0;
    std::copy_n(given, 3, last);
  }

  // `fast` and `slow` are the reading's part across the expected direction, smoothed once and twice. They turn
  // with the body, so that pushes cancel. `parts` has its part along that direction, and its usual along and z.
  void add_vector(const Row& row, Vector turning) {
    const double dt = std::fabs(row.time - time), first = 1.0 / count;
    const double share = std::max(std::min(dt * (is_compass ? 4.0 : 1.5), 1.0), first);
    Vector seen = Vector::at(row.value), expected = Vector::at(row.point);
    if (is_orientation) {
      seen = Quaternion{expected, row.point[3]}.rotate(seen);
      expected = Vector::at(reference);
    } else {
      const Quaternion back = Quaternion::turn(turning * -dt);
      fast = back.rotate(fast), slow = back.rotate(slow);
    }
    const double along = seen.dot(expected), slow_share = std::max(std::min(dt * 0.2, 1.0), first);
    fast = fast + (seen - expected * along - fast) * share;
    slow = slow + (fast - slow) * share;
    square += (seen.dot(seen) - square) * slow_share;
    pushes += (std::min(std::fabs(seen.dot(seen) / square - 1.0), 1.0) - pushes) * 0.5 * share;
    parts.x += (along - parts.x) * share;
    parts.y += (along - parts.y) * slow_share;
    parts.z += (seen.z - parts.z) * slow_share;
  }

  void of_vectors(double* now, const Screen& gyro) const {
    const Vector usual{parts.y, parts.z, 0.0}, change = Vector{parts.x, fast.z, 0.0} - usual;
    now[0] = std::atan2(Vector{slow.x, slow.y, is_compass ? 0.0 : slow.z}.length(), parts.x) - radius;
    now[0] -= pushed * (is_compass ? gyro.pushes : pushes);
    now[1] =
        is_compass ? change.length() / usual.length() - 0.5 * pushed * gyro.pushes : Vector::at(gyro.rate).length();
  }

  // `fast` and `slow` are the mean innovation over about 8 and 64 rows.
  void add_innovation(const Row& row) {
    const double inlier = 1.0 - row.outlier;
    const Vector innovation = Vector::at(row.innovation) * (is_alone ? inlier : 1.0);
    fast = fast + (innovation - fast) * (1.0 / 8.0);
    slow = slow + (innovation - slow) * (1.0 / 64.0);
    variance += (row.variance - variance) * (count > 1.0 ? 1.0 / 8.0 : 1.0);
    nis += (inlier * std::min(row.nis, 100.0) + row.outlier * 6.0 - nis) * (1.0 / 16.0);
  }

  // A mean of white noise with the weight a has a / (2 - a) of its variance. Three deviations are let pass.
  void of_innovations(double* now) const {
    const double lag =
        std::max(fast.length() - 3.0 * std::sqrt(variance / 15.0), slow.length() - 3.0 * std::sqrt(variance / 127.0));
    now[0] = lag - radius;
    now[1] = nis;
  }
};

}  // namespace hrdf::monitoring
