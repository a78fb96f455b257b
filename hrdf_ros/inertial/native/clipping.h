// The turn that a gyro misses at the end of its range.
//
// A clipped axis stands still while the others go on changing. What it misses is judged by how
// steeply it got there, so the flat top of a smooth turn costs next to nothing.
#pragma once

#include <algorithm>
#include <cmath>

namespace hrdf {

constexpr double least_range = 2.0;                                               // rad/s
constexpr double narrowest_usual_range = 125.0 * 3.14159265358979323846 / 180.0;  // The others double it.
// As a share: of a stated range, or of the other axes' change, which a calibration mixes in.
constexpr double clip_margin = 0.02;
constexpr double greatest_excess = 20.0;  // rad/s
constexpr double missed_share = 0.7;      // The missed turn's standard deviation, over that at the steepest rise.

// For each of the gyro's own axes.
struct Clipping {
  double last[3], step[3];  // The reading, and the size of its change.
  double rise[3];           // The greater of the last two changes; kept while it is clipped.
  double excess[3];         // How far the rate would be past the range, had it gone on rising.
  double missed[3];         // The standard deviation of the turn missed since it was clipped.

  // The variance that one more reading adds. A `range` of zero is not known.
  double add(const double* reading, double dt, double range) {
    double steps[3], variance = 0.0;
    for (int j = 0; j < 3; ++j) steps[j] = dt ? std::abs(reading[j] - last[j]) : 0.0;
    for (int j = 0; j < 3; ++j) {
      const double speed = std::abs(reading[j]), before = missed[j];
      if (is_clipped(speed, steps[j], steps[(j + 1) % 3] + steps[(j + 2) % 3], range)) {
        rise[j] = std::max(rise[j], steps[j]);
        excess[j] = std::min(excess[j] + rise[j], greatest_excess);
        missed[j] += missed_share * excess[j] * dt;
        variance += missed[j] * missed[j] - before * before;
      } else {
        rise[j] = std::max(step[j], steps[j]);
        excess[j] = missed[j] = 0.0;
      }
      last[j] = reading[j];
      step[j] = steps[j];
    }
    return variance;
  }

 private:
  static bool is_clipped(double speed, double step, double others, double range) {
    if (range) return speed >= (1.0 - clip_margin) * range;
    if (speed < least_range || step > clip_margin * others) return false;
    // Where nothing changes, the message may be a repeat.
    return others > 0.0 || std::abs(std::remainder(std::log2(speed / narrowest_usual_range), 1.0)) < 0.007;
  }
};

}  // namespace hrdf
