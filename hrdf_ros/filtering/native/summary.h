// The answer that a belief gives: the mean of its strongest hump, and how far to trust it.
#pragma once

#include "reduction.h"

namespace hrdf {

constexpr double confidence = 0.95, confident_deviations = 1.6449;
// Modes within three standard deviations of each other leave no real dip between them.
constexpr double same_hump = 9.0;
// But a spike on a plateau of this many times its variance stands alone: their mean would miss it.
constexpr double same_scale = 100.0;
// A hump reaches no further than this chord from its peak, so that a ring is many humps.
constexpr double longest_hump = 0.6;
constexpr double counted = 0.01, unseen = 1e-4;

// The squared chord from a point to a draw from a mode is close to a scaled chi-square
// (Satterthwaite), whose cube root is close to normal (Wilson and Hilferty).
struct Chord {
  double weight, scale, middle, deviation;  // Of the cube root of the squared chord.

  Chord(const Mode& mode, const double* point, bool symmetric) : weight(mode.weight) {
    const long k = mode.rank;
    const double sum = trace(mode.covariance, k), offset = squared_chord(point, mode.frame, k, symmetric);
    const double mean = offset + sum * std::max(1.0 - 0.5 * offset, 0.0);
    double variance = 2.0 * dot(mode.covariance, mode.covariance, k * k);
    for (long a = 0; offset > 0.0 && a < k * k; ++a) {
      const double* axes = mode.frame + k + 1;
      variance += 4.0 * mode.covariance[a] * dot(axes + a / k * (k + 1), point, k + 1) *
                  dot(axes + a % k * (k + 1), point, k + 1);
    }
    deviation = std::sqrt(variance) / (3.0 * mean);
    middle = 1.0 - deviation * deviation;
    scale = std::cbrt(mean);
  }

  double within(double root) const {
    const double x = (middle - root / scale) / (std::sqrt(2.0) * deviation);
    return std::abs(x) > 4.0 ? x < 0.0 : 0.5 * std::erfc(x);
  }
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
  double root;
  if (is_alone) {
    const Chord chord(belief.modes[0], belief.modes[0].frame, false);
    root = chord.scale * (chord.middle + confident_deviations * chord.deviation);
  } else {
    std::vector<Chord> chords;
    for (const Mode& mode : belief.modes) {
      if (mode.weight > unseen) chords.emplace_back(mode, point, belief.symmetric);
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

// A belief's humps.
struct Humps {
  std::vector<size_t> first;  // For each component, the index of the first component of its hump.
  Modes whole;                // At those indices, each hump as one Gaussian.
};

// A component joins the hump of a heavier one that it overlaps, and then humps that overlap join each other.
template <class R>
Humps find_humps(const Belief& belief, R k) {
  const Modes& modes = belief.modes;
  Humps humps{std::vector<size_t>(modes.size()), modes};
  const auto gap = [&](const Mode& a, const Mode& b) { return squared_chord(a.frame, b.frame, k, belief.symmetric); };
  const auto overlap = [&](const Mode& a, const Mode& b) {
    const auto [narrow, wide] = std::minmax({trace(a.covariance, k), trace(b.covariance, k)});
    return wide < same_scale * narrow && gap(a, b) < same_hump * wide &&
           compare(a, b, k, 0.5, belief.symmetric).apart < same_hump;
  };
  const auto join = [&](size_t kept, size_t gone) {
    Mode &whole = humps.whole[kept], &part = humps.whole[gone];
    if (whole.frame == modes[kept].frame) whole = belief.own(whole, false), whole.bank = nullptr;
    const double share = part.weight / (whole.weight + part.weight + 1e-300);
    for (int j = 0; j < 3; ++j) whole.rate[j] += share * (part.rate[j] - whole.rate[j]);
    merge_moments(belief, k, whole, part);
    part.weight = 0.0;
    std::replace(humps.first.begin(), humps.first.end(), gone, kept);
  };
  std::iota(humps.first.begin(), humps.first.end(), 0);
  const auto is_near = [&](size_t a, size_t b) { return gap(modes[a], modes[b]) < longest_hump * longest_hump; };
  for (size_t i = 1; i < modes.size(); ++i) {
    for (size_t j = 0; humps.first[i] == i && j < (modes[i].weight > 0.1 * unseen ? i : 1); ++j) {
      const size_t peak = humps.first[j];
      if (overlap(modes[j], modes[i]) && (peak == j || is_near(i, peak))) join(peak, i);
    }
  }
  for (size_t i = 1; modes.size() > 2 && i < modes.size(); ++i) {
    for (size_t j = 0; humps.whole[i].weight > unseen && j < i; ++j) {
      if (humps.first[j] == j && is_near(i, j) && overlap(humps.whole[j], humps.whole[i])) join(j, i);
    }
  }
  return humps;
}

// The strongest hump as one Gaussian. It also counts the humps.
template <class R>
Mode strongest_hump(Belief& belief, R k) {
  const Modes& modes = belief.modes;
  const auto [peaks, wholes] = find_humps(belief, k);
  size_t first = 0;
  long count = 0;
  for (size_t i = 0; i < modes.size(); ++i) {
    count += wholes[i].weight >= counted;
    if (wholes[i].weight > wholes[first].weight * (first ? 1.0 : lead)) first = i;
  }
  belief.header.humps = std::max(count, 1L);
  const Mode whole = belief.own(wholes[first], false);
  const long d = k + 1;
  if (whole.weight < 0.5 && modes.size() > usual_components) {
    // The mean of an arc of a ring lies beside the ring.
    const auto gap = [&](const Mode& mode) { return squared_chord(whole.frame, mode.frame, k, belief.symmetric); };
    size_t nearest = first;
    for (size_t i = first + 1; i < modes.size(); ++i) {
      if (peaks[i] == first && modes[i].weight > 0.1 * modes[first].weight && gap(modes[i]) < gap(modes[nearest]))
        nearest = i;
    }
    Scratch offset(k);
    chart(whole.frame, k, modes[nearest].frame, belief.symmetric, offset);
    shift(belief.arena.copy(whole.frame, d * d), k, offset, whole.frame);
  }
  if (belief.symmetric && dot(whole.frame, modes[0].frame, d) < 0.0) {
    for (long i = 0; i < d * d; ++i) whole.frame[i] *= -1.0;
  }
  return whole;
}

// Fill the header's part of the answer, and `summary` with the point and its (d, d) covariance.
template <class R>
void summarize(Belief& belief, R k, double* summary) {
  const long d = k + 1;
  Header& header = belief.header;
  header.humps = 1.0;
  const Mode hump = belief.modes.size() == 1 ? belief.modes[0] : strongest_hump(belief, k);
  header.probability = std::min(hump.weight, 1.0);
  header.radius = radius_about(belief, hump.frame, belief.modes[0].weight > 0.999);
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
