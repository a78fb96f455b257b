// Weighted Gaussians that share one chart, and which of them add up to a single Gaussian.
#pragma once

#include "belief.h"

namespace hrdf {

struct Gaussian {
  double weight, *mean, *covariance;
  long index = 0;  // For the caller.
};

using Gaussians = std::vector<Gaussian>;

inline Gaussian blank_gaussian(Arena& arena, long k, double weight) {
  double* room = arena.take(k * (k + 1));
  return {weight, room, room + k};
}

inline double log_add(double a, double b) {
  if (a < b) std::swap(a, b);
  return b > a - 37.0 ? a + std::log1p(std::exp(b - a)) : a;
}

// The trace of a covariance's inverse.
template <class R>
double total_precision(const double* covariance, R k) {
  Scratch factor(k * k), inverse(k * k);
  cholesky(covariance, k, least_variance, factor);
  invert_lower(factor, k, inverse);
  return dot(inverse, inverse, k * k);
}

// The Gaussian with the moments of several.
template <class R>
Gaussian pooled(Arena& arena, R k, const Gaussian* first, const Gaussian* last) {
  Gaussian whole = blank_gaussian(arena, k, 0.0);
  std::fill_n(whole.mean, k * (k + 1), 0.0);
  for (const Gaussian* part = first; part < last; ++part) whole.weight += part->weight;
  const double scale = 1.0 / whole.weight;
  for (const Gaussian* part = first; part < last; ++part) {
    for (long a = 0; a < k; ++a) whole.mean[a] += scale * part->weight * part->mean[a];
  }
  for (const Gaussian* part = first; part < last; ++part) {
    for (long a = 0; a < k * k; ++a) {
      const double gap = (part->mean[a / k] - whole.mean[a / k]) * (part->mean[a % k] - whole.mean[a % k]);
      whole.covariance[a] += scale * part->weight * (part->covariance[a] + gap);
    }
  }
  return whole;
}

// A group is one Gaussian if its skewness and kurtosis put it within so many nats of that (Edgeworth's series). The
// limit grows for a light group, but stays below that of an even strip, which is 0.03.
constexpr double gaussian_divergence = 0.005, light_divergence = 0.025;
// Nor may its density exceed the Gaussian's by this factor: fringes have the moments of their envelope.
constexpr double highest_ripple = 1.4;
// The most variance that a thin group may have along its length, in rad^2.
constexpr double longest_strip = 0.05;
// A part beyond this squared Mahalanobis distance, or this much wider, is another hypothesis however light it is.
constexpr double near_apart = 16.0, widest_part = 4.0;

// Groups Gaussians from the top down: a group that is not Gaussian is cut across its longest axis.
template <class R>
class Grouping {
 public:
  // The weights are shares of `whole`. A sample's moments are allowed their standard error.
  Grouping(Arena& arena, R rank, double whole, bool is_sample)
      : arena_(arena), k(rank), whole_(whole), is_sample_(is_sample) {}

  // Reorder the parts, and call `take(first, last, pooled)` for each group. It may refuse by returning false.
  template <class Take>
  void operator()(Gaussian* first, Gaussian* last, Take take) {
    std::vector<std::pair<Gaussian*, Gaussian*>> open{{first, last}};
    Scratch factor(k * k), values(k), axes(k * k);
    while (!open.empty()) {
      std::tie(first, last) = open.back();
      open.pop_back();
      if (last - first == 1) take(first, last, *first);
      if (last - first <= 1) continue;
      const Gaussian whole = pooled(arena_, k, first, last);
      cholesky(whole.covariance, k, least_variance, factor);
      Gaussian* cut = whiten(first, last, whole, factor);
      if (cut == last && !is_long_strip(first, last, whole) && is_gaussian(first, last, whole.weight) &&
          take(first, last, whole))
        continue;
      if (cut == last) {
        eigen(whole.covariance, k, values, axes);
        const double* axis = axes + (std::max_element(&values[0], &values[0] + k) - values) * k;
        const double middle = dot(axis, whole.mean, k);
        cut = std::partition(first, last, [&](const Gaussian& part) { return dot(axis, part.mean, k) < middle; });
      }
      if (cut == first || cut == last) cut = first + (last - first) / 2;
      open.emplace_back(cut, last), open.emplace_back(first, cut);
    }
  }

 private:
  double* white(long i) { return whitened_.data() + i * k * (k + 1); }

  // Whiten the parts by their whole. Those that lie apart go to the end, and the first of them is returned.
  Gaussian* whiten(Gaussian* first, Gaussian* last, const Gaussian& whole, const double* factor) {
    Scratch inverse(k * k), gap(k);
    invert_lower(factor, k, inverse);
    whitened_.resize((last - first) * k * (k + 1));
    const double farthest = near_apart + (k - 2.0) * 3.0 + (is_sample_ ? 9.0 : 0.0);
    for (Gaussian* part = first; part < last;) {
      double* mean = white(part - first);
      for (long a = 0; a < k; ++a) gap[a] = part->mean[a] - whole.mean[a];
      apply(inverse, k, k, gap, mean);
      map_covariance(inverse, part->covariance, k, mean + k);
      const bool is_near = dot(mean, mean, k) < farthest && trace(mean + k, k) < widest_part * k;
      is_near ? void(++part) : std::swap(*part, *--last);
    }
    return last;
  }

  // A chart bends a long strip, so that later updates would wear a ring down unevenly.
  bool is_long_strip(const Gaussian* first, const Gaussian* last, const Gaussian& whole) const {
    const double length = trace(whole.covariance, k);
    if (length < longest_strip) return false;
    double within = 0.0;
    for (; first < last; ++first) within += first->weight / whole.weight * trace(first->covariance, k);
    return within < 0.8 * length && length * total_precision(whole.covariance, k) > 4.0 * k * k;
  }

  bool is_gaussian(const Gaussian* first, const Gaussian* last, double weight) {
    const long count = last - first;
    double limit = std::min(gaussian_divergence * std::sqrt(whole_ / weight), light_divergence), within = 0.0;
    for (long i = 0; i < count; ++i) {
      const double share = first[i].weight / weight;
      limit += is_sample_ * 2.0 * k * share * share;
      within += share * trace(white(i) + k, k);
    }
    // Along each axis, and along both diagonals of each pair of axes.
    for (long a = 0; a < k * k; ++a) {
      const long i = a / k, j = a % k;
      const double u = i == j ? 1.0 : std::sqrt(0.5), v = i == j ? 0.0 : i < j ? u : -u;
      double third = 0.0, fourth = 0.0;
      for (long p = 0; p < count; ++p) {
        const double *mean = white(p), *own = mean + k, x = u * mean[i] + v * mean[j];
        const double variance = u * u * own[i * k + i] + 2.0 * u * v * own[i * k + j] + v * v * own[j * k + j];
        third += first[p].weight * x * (x * x + 3.0 * variance);
        fourth += first[p].weight * (x * x * (x * x + 6.0 * variance) + 3.0 * variance * variance);
      }
      const double skewness = third / weight, excess = fourth / weight - 3.0;
      if (skewness * skewness / 6.0 + excess * excess / 48.0 > limit) return false;
      // Pearson's bound, which only two points reach.
      if (std::abs(excess + 2.0 - skewness * skewness) < 0.1) return false;
    }
    return k > 3 || within < 1e-9 || !has_ripples(first, count, weight);
  }

  // Compare the density with the Gaussian's at a few of the parts, which are drawn by their weights.
  bool has_ripples(const Gaussian* parts, long count, double weight) {
    constexpr int most = 6;
    const double* places[most];
    int used = 0;
    double densities[most] = {}, shares[most] = {}, passed = 0.0;
    for (long i = 0, drawn = 0; i < count && drawn < most; ++i) {
      passed += parts[i].weight / weight;
      if (passed * most < drawn + 0.5) continue;
      for (places[used] = white(i); drawn < most && passed * most >= drawn + 0.5; ++drawn) shares[used] += 1.0 / most;
      ++used;
    }
    Scratch factor(k * k), gap(k);
    for (long i = 0; i < count; ++i) {
      cholesky(white(i) + k, k, least_variance, factor);
      double height = parts[i].weight / weight;
      for (long a = 0; a < k; ++a) height /= factor[a * k + a];
      for (int p = 0; p < used; ++p) {
        for (long a = 0; a < k; ++a) gap[a] = places[p][a] - white(i)[a];
        solve_lower(factor, k, gap);
        if (const double square = dot(gap, gap, k); square < 16.0) densities[p] += height * std::exp(-0.5 * square);
      }
    }
    double log_ratio = 0.0;
    for (int p = 0; p < used; ++p)
      log_ratio += shares[p] * (std::log(densities[p]) + 0.5 * dot(places[p], places[p], k));
    return log_ratio > std::log(highest_ripple);
  }

  Arena& arena_;
  const R k;
  const double whole_;
  const bool is_sample_;
  std::vector<double> whitened_;
};

// The few Gaussians that many add up to.
template <class R>
Gaussians simplified(Arena& arena, R k, Gaussians parts, double whole, bool is_sample) {
  Gaussians groups;
  parts.erase(std::remove_if(parts.begin(), parts.end(), [](const Gaussian& part) { return !(part.weight > 1e-200); }),
              parts.end());
  Grouping<R>(arena, k, whole, is_sample)(parts.data(), parts.data() + parts.size(),
                                          [&](Gaussian*, Gaussian*, const Gaussian& group) {
                                            groups.push_back(group);
                                            return true;
                                          });
  return groups;
}

// A Gaussian in a frame's chart as a component, in the chart about its own mean.
template <class R>
Component component_at(const Belief& belief, R k, const double* frame, const Gaussian& gaussian) {
  Component component = belief.blank(0);
  Scratch map(k * k);
  shift(frame, k, gaussian.mean, component.frame);
  recentring(gaussian.mean, k, false, map);
  map_covariance(map, gaussian.covariance, k, component.covariance);
  keep_invertible(component.covariance, k);
  belief.make_gaussian(component);
  component.weight = gaussian.weight;
  return component;
}

}  // namespace hrdf
