// The answer that a belief gives: the mean of its strongest mode, and how far to trust it.
#pragma once

#include "reduction.h"

namespace hrdf {

constexpr double confidence = 0.95, confident_deviations = 1.6449;
// Components within three standard deviations of each other leave no real dip between them.
constexpr double same_mode = 9.0;
// But a spike on a plateau of this many times its variance stands alone: their mean would miss it.
constexpr double same_scale = 100.0;
// A mode reaches no further than this chord from its peak, so that a ring is many modes.
constexpr double longest_mode = 0.6;
constexpr double counted = 0.01, unseen = 1e-4;

// The squared chord from a point to a draw from a component is close to a scaled chi-square
// (Satterthwaite), whose cube root is close to normal (Wilson and Hilferty).
struct Chord {
  double weight, scale, middle, deviation;  // Of the cube root of the squared chord.

  Chord(const Component& component, const double* point, bool symmetric) : weight(component.weight) {
    const long k = component.rank;
    const double sum = trace(component.covariance, k), offset = squared_chord(point, component.frame, k, symmetric);
    const double mean = offset + sum * std::max(1.0 - 0.5 * offset, 0.0);
    double variance = 2.0 * dot(component.covariance, component.covariance, k * k);
    for (long a = 0; offset > 0.0 && a < k * k; ++a) {
      const double* axes = component.frame + k + 1;
      variance += 4.0 * component.covariance[a] * dot(axes + a / k * (k + 1), point, k + 1) *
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
    count =
        std::min(count, expected(belief, belief.components[0], [=](ModelBlock block) { return block.noise[c].count; }));
  }
  // The motion takes many times as long to find, and starts again when the noise does.
  if (belief.models > 2) count *= 0.1;
  const double tail = -std::log(1.0 - confidence) / std::max(count, 2.0);
  return tail > 1e-4 ? std::sqrt(std::expm1(tail) / tail) : 1.0;
}

// The arc about a point that holds 95% of the belief.
inline double radius_about(const Belief& belief, const double* point, bool is_alone) {
  double root;
  if (is_alone) {
    const Chord chord(belief.components[0], belief.components[0].frame, false);
    root = chord.scale * (chord.middle + confident_deviations * chord.deviation);
  } else {
    std::vector<Chord> chords;
    for (const Component& component : belief.components) {
      if (component.weight > unseen) chords.emplace_back(component, point, belief.symmetric);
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

// A belief's modes.
struct Modes {
  std::vector<size_t> first;  // For each component, the index of the first component of its mode.
  Components whole;           // At those indices, each mode as one Gaussian.
};

// A component joins the mode of a heavier one that it overlaps, and then modes that overlap join each other.
template <class R>
Modes find_modes(const Belief& belief, R k) {
  const Components& components = belief.components;
  Modes modes{std::vector<size_t>(components.size()), components};
  const auto gap = [&](const Component& a, const Component& b) {
    return squared_chord(a.frame, b.frame, k, belief.symmetric);
  };
  const auto overlap = [&](const Component& a, const Component& b) {
    const auto [narrow, wide] = std::minmax({trace(a.covariance, k), trace(b.covariance, k)});
    return wide < same_scale * narrow && gap(a, b) < same_mode * wide &&
           compare(a, b, k, 0.5, belief.symmetric).apart < same_mode;
  };
  const auto join = [&](size_t kept, size_t gone) {
    Component &whole = modes.whole[kept], &part = modes.whole[gone];
    if (whole.frame == components[kept].frame) whole = belief.own(whole, false), whole.imm = nullptr;
    const double share = part.weight / (whole.weight + part.weight + 1e-300);
    for (int j = 0; j < 3; ++j) whole.rate[j] += share * (part.rate[j] - whole.rate[j]);
    merge_moments(belief, k, whole, part);
    part.weight = 0.0;
    std::replace(modes.first.begin(), modes.first.end(), gone, kept);
  };
  std::iota(modes.first.begin(), modes.first.end(), 0);
  const auto is_near = [&](size_t a, size_t b) {
    return gap(components[a], components[b]) < longest_mode * longest_mode;
  };
  for (size_t i = 1; i < components.size(); ++i) {
    for (size_t j = 0; modes.first[i] == i && j < (components[i].weight > 0.1 * unseen ? i : 1); ++j) {
      const size_t peak = modes.first[j];
      if (overlap(components[j], components[i]) && (peak == j || is_near(i, peak))) join(peak, i);
    }
  }
  for (size_t i = 1; components.size() > 2 && i < components.size(); ++i) {
    for (size_t j = 0; modes.whole[i].weight > unseen && j < i; ++j) {
      if (modes.first[j] == j && is_near(i, j) && overlap(modes.whole[j], modes.whole[i])) join(j, i);
    }
  }
  return modes;
}

// The strongest mode as one Gaussian. It also counts the modes.
template <class R>
Component strongest_mode(Belief& belief, R k) {
  const Components& components = belief.components;
  const auto [peaks, wholes] = find_modes(belief, k);
  size_t first = 0;
  long count = 0;
  for (size_t i = 0; i < components.size(); ++i) {
    count += wholes[i].weight >= counted;
    if (wholes[i].weight > wholes[first].weight * (first ? 1.0 : lead)) first = i;
  }
  belief.header.modes = std::max(count, 1L);
  const Component whole = belief.own(wholes[first], false);
  const long d = k + 1;
  if (whole.weight < 0.5 && components.size() > usual_components) {
    // The mean of an arc of a ring lies beside the ring.
    const auto gap = [&](const Component& component) {
      return squared_chord(whole.frame, component.frame, k, belief.symmetric);
    };
    size_t nearest = first;
    for (size_t i = first + 1; i < components.size(); ++i) {
      if (peaks[i] == first && components[i].weight > 0.1 * components[first].weight &&
          gap(components[i]) < gap(components[nearest]))
        nearest = i;
    }
    Scratch offset(k);
    chart(whole.frame, k, components[nearest].frame, belief.symmetric, offset);
    shift(belief.arena.copy(whole.frame, d * d), k, offset, whole.frame);
  }
  if (belief.symmetric && dot(whole.frame, components[0].frame, d) < 0.0) {
    for (long i = 0; i < d * d; ++i) whole.frame[i] *= -1.0;
  }
  return whole;
}

// Fill the header's part of the answer, and `summary` with the point and its (d, d) covariance.
template <class R>
void summarize(Belief& belief, R k, double* summary) {
  const long d = k + 1;
  Header& header = belief.header;
  header.modes = 1.0;
  const Component mode = belief.components.size() == 1 ? belief.components[0] : strongest_mode(belief, k);
  header.probability = std::min(mode.weight, 1.0);
  header.radius = radius_about(belief, mode.frame, belief.components[0].weight > 0.999);
  std::copy_n(mode.rate, 3, header.rate);
  if (k == 2) reject(header.rate, mode.frame, Fixed<3>{}, header.rate);
  std::copy_n(mode.frame, d, summary);
  Scratch half(k * d);
  for (long a = 0; a < k; ++a) {
    for (long j = 0; j < d; ++j) {
      half[a * d + j] = 0.0;
      for (long b = 0; b < k; ++b) half[a * d + j] += mode.covariance[a * k + b] * mode.frame[(b + 1) * d + j];
    }
  }
  for (long i = 0; i < d; ++i) {
    for (long j = 0; j <= i; ++j) {
      double entry = 0.0;
      for (long a = 0; a < k; ++a) entry += mode.frame[(a + 1) * d + i] * half[a * d + j];
      summary[d + i * d + j] = summary[d + j * d + i] = entry;
    }
  }
}

}  // namespace hrdf
