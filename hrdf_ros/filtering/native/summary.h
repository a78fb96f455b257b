// The answer that a belief gives: the mean of its strongest hump, and how far to trust it.
#pragma once

#include "reduction.h"

namespace hrdf {

constexpr double confidence = 0.95, confident_deviations = 1.6449;
// Modes within three standard deviations of each other leave no real dip between them.
constexpr double same_hump = 9.0, same_chain = 4.0;
// But a spike on a plateau of this many times its variance stands alone: their mean would miss it.
constexpr double same_scale = 100.0;
// A mode reaches no further than this chord from its peak, so that a ring is many modes.
constexpr double longest_mode = 0.6;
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

// For each component, the index of the first component of its mode. A component joins the mode of a heavier one that
// it overlaps, and joins two modes if it leaves no dip between them.
template <class R>
std::vector<size_t> find_peaks(const Belief& belief, R k) {
  const Modes& modes = belief.modes;
  std::vector<size_t> peaks(modes.size());
  const auto is_near = [&](size_t a, size_t b) {
    return squared_chord(modes[a].frame, modes[b].frame, k, belief.symmetric) < longest_mode * longest_mode;
  };
  for (size_t i = 1; i < modes.size(); ++i) {
    peaks[i] = i;
    for (size_t j = 0; j < (modes[i].weight > 0.1 * unseen ? i : 1); ++j) {
      const auto [narrow, wide] = std::minmax({trace(modes[j].covariance, k), trace(modes[i].covariance, k)});
      if (peaks[j] == peaks[i] || wide >= same_scale * narrow) continue;
      if (squared_chord(modes[i].frame, modes[j].frame, k, belief.symmetric) > same_hump * wide) continue;
      const bool is_bridge = peaks[i] != i;
      const auto [kept, gone] = std::minmax({peaks[i], peaks[j]});
      if (is_bridge && (!is_near(kept, gone) || modes[i].weight < 0.3 * modes[gone].weight || wide > 4.0 * narrow))
        continue;
      if (!is_bridge && peaks[j] != j && !is_near(i, peaks[j])) continue;
      // A chain of round components could bridge two peaks, so its links are shorter than those along a ridge.
      const double* own = modes[i].covariance;
      const bool is_ridge = dot(own, own, k * k) > 0.68 * trace(own, k) * trace(own, k);
      const double longest = is_ridge || (peaks[j] == j && !is_bridge) ? same_hump : same_chain;
      if (!(compare(modes[j], modes[i], k, 0.5, belief.symmetric).apart < longest)) continue;
      std::replace(peaks.begin(), peaks.begin() + i + 1, gone, kept);
    }
  }
  return peaks;
}

// The strongest mode as one Gaussian. It also counts the modes.
template <class R>
Mode strongest_mode(Belief& belief, R k) {
  const Modes& modes = belief.modes;
  const std::vector<size_t> peaks = find_peaks(belief, k);
  std::vector<double> weights(modes.size());
  for (size_t i = 0; i < modes.size(); ++i) weights[peaks[i]] += modes[i].weight;
  belief.header.humps =
      std::max<long>(std::count_if(weights.begin(), weights.end(), [](double w) { return w >= counted; }), 1);
  weights[0] *= lead;
  const size_t first = std::max_element(weights.begin(), weights.end()) - weights.begin();
  Mode whole = belief.own(modes[first], false);
  whole.bank = nullptr;
  for (size_t i = first + 1; i < modes.size(); ++i) {
    if (peaks[i] != first) continue;
    const double share = modes[i].weight / (whole.weight + modes[i].weight + 1e-300);
    for (int j = 0; j < 3; ++j) whole.rate[j] += share * (modes[i].rate[j] - whole.rate[j]);
    merge_moments(belief, k, whole, modes[i]);
  }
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
  const Mode hump = belief.modes.size() == 1 ? belief.modes[0] : strongest_mode(belief, k);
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
