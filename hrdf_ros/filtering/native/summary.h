// The answer that a belief gives: the mean of its strongest hump, and how far to trust it.
#pragma once

#include "humps.h"

namespace hrdf {

constexpr double confidence = 0.95, confident_deviations = 1.6449;
// Modes within three standard deviations of each other leave no real dip between them.
constexpr double same_hump = 9.0;
// But a spike on a plateau of this many times its variance stands alone: their mean would miss it.
constexpr double same_scale = 100.0;
constexpr double counted = 0.01, unseen = 1e-4;

// The squared chord from a point to a draw from a mode is close to a scaled chi-square
// (Satterthwaite), whose cube root is close to normal (Wilson and Hilferty).
struct Chord {
  double weight, scale, middle, deviation;  // Of the cube root of the squared chord.

  // `offset` is the point's own squared chord to the mode's mean.
  Chord(const Mode& mode, double offset) : weight(mode.weight) {
    const long k = mode.rank;
    const double sum = trace(mode.covariance, k), flat = std::max(1.0 - 0.25 * offset, 0.0);
    const double mean = offset + sum * std::max(1.0 - 0.5 * offset, 0.0);
    const double variance = 2.0 * dot(mode.covariance, mode.covariance, k * k) + 4.0 * offset * flat * sum / k;
    deviation = std::sqrt(variance) / (3.0 * mean);
    middle = 1.0 - deviation * deviation;
    scale = std::cbrt(mean);
  }

  double within(double root) const { return 0.5 * std::erfc((middle - root / scale) / (std::sqrt(2.0) * deviation)); }
};

// A noise level that rests on few measurements may be too low. This is the 95% quantile of Student's
// t in a plane over the normal distribution's.
inline double doubt(const Belief& belief) {
  double count = INFINITY;
  for (long c = 0; c < belief.channels; ++c) {
    if (belief.channel[c].count == 0.0) continue;
    count = std::min(count, expected(belief, belief.modes[0], [=](Quartet block) { return block.noise[c].count; }));
  }
  // The motion takes many times as long to find, and starts again when the noise does.
  if (belief.members > 2) count *= 0.1;
  const double tail = -std::log(1.0 - confidence) / std::max(count, 2.0);
  return tail > 1e-4 ? std::sqrt(std::expm1(tail) / tail) : 1.0;
}

// The arc about a point that holds 95% of the belief.
inline double radius_about(const Belief& belief, const double* point, bool is_alone) {
  const long d = belief.rank + 1;
  double root;
  if (is_alone) {
    const Chord chord(belief.modes[0], 0.0);
    root = chord.scale * (chord.middle + confident_deviations * chord.deviation);
  } else {
    std::vector<Chord> chords;
    for (const Mode& mode : belief.modes) {
      if (mode.weight <= unseen) continue;
      const double sign = belief.symmetric && dot(point, mode.frame, d) < 0.0 ? -1.0 : 1.0;
      double offset = 0.0;
      for (long j = 0; j < d; ++j) offset += (point[j] - sign * mode.frame[j]) * (point[j] - sign * mode.frame[j]);
      chords.emplace_back(mode, offset);
    }
    double low = 2e-9;
    root = std::cbrt(4.0);
    for (int round = 0; round < 16; ++round) {
      const double middle = std::sqrt(low * root);
      double inside = 0.0;
      for (const Chord& chord : chords) inside += chord.weight * chord.within(middle);
      (inside < confidence ? low : root) = middle;
    }
  }
  const double arc = 2.0 * std::asin(std::min(0.5 * root * std::sqrt(root), 1.0));
  return std::min(arc * doubt(belief), belief.symmetric ? 0.5 * pi : pi);
}

// Fill the header's part of the answer, and `summary` with the point and its (d, d) covariance.
template <class R>
void summarize(Belief& belief, R k, double* summary) {
  const long d = k + 1;
  const Mode& leader = belief.modes[0];
  Mode hump = leader;
  // Each hump is gathered round its own first mode.
  std::vector<std::pair<const Mode*, double>> others;
  for (size_t i = 1; i < belief.modes.size(); ++i) {
    Mode mode = belief.modes[i];
    const auto overlaps = [&](const Mode& first) {
      const auto [narrow, wide] = std::minmax({trace(first.covariance, k), trace(mode.covariance, k)});
      return wide < same_scale * narrow && compare(first, mode, k, 0.5, belief.symmetric).apart < same_hump;
    };
    if (overlaps(leader)) {
      if (hump.frame == leader.frame) hump = belief.own(leader, false);
      hump.bank = nullptr;
      const double share = mode.weight / (hump.weight + mode.weight + 1e-300);
      for (int j = 0; j < 3; ++j) hump.rate[j] += share * (mode.rate[j] - hump.rate[j]);
      merge_moments(belief, k, hump, mode);
    } else if (mode.weight > 0.1 * unseen) {
      auto other = std::find_if(others.begin(), others.end(), [&](const auto& each) { return overlaps(*each.first); });
      other == others.end() ? void(others.emplace_back(&belief.modes[i], mode.weight))
                            : void(other->second += mode.weight);
    }
  }
  Header& header = belief.header;
  header.probability = std::min(hump.weight, 1.0);
  header.humps = hump.weight >= counted;
  for (const auto& other : others) header.humps += other.second >= counted;
  header.humps = std::max(header.humps, 1.0);
  header.radius = radius_about(belief, hump.frame, leader.weight > 0.999);
  std::copy_n(hump.rate, 3, header.rate);
  if (k == 2) reject(header.rate, hump.frame, Fixed<3>{}, header.rate);
  std::copy_n(hump.frame, d, summary);
  Scratch half(k * d);
  for (long a = 0; a < k; ++a) {
    for (long j = 0; j < d; ++j) {
      half[a * d + j] = 0.0;
      for (long b = 0; b < k; ++b) half[a * d + j] += hump.covariance[a * k + b] * hump.frame[(b + 1) * d + j];
    }
  }
  for (long i = 0; i < d; ++i) {
    for (long j = 0; j <= i; ++j) {
      double entry = 0.0;
      for (long a = 0; a < k; ++a) entry += hump.frame[(a + 1) * d + i] * half[a * d + j];
      summary[d + i * d + j] = summary[d + j * d + i] = entry;
    }
  }
}

}  // namespace hrdf
