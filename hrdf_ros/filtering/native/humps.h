// Keeping a belief's modes few and distinct: splitting, merging and pruning.
#pragma once

#include <numeric>

#include "bank.h"
#include "modes.h"

namespace hrdf {

constexpr size_t most_modes = 16;
constexpr double least_probability = 1e-11;

// Below this value of `humps_of` a cloud has two humps: two equal Gaussians reach it when four
// standard deviations apart. A handful of points always looks lumpy, so there only a plain gap counts.
constexpr double two_humps = 0.7, two_humps_of_few = 0.1, few = 16.0;
constexpr int deepest_split = 3;

// Two modes become one if one's mean lies within four standard deviations of the other, and merging
// loses less than this many nats (Runnalls' bound on the Kullback-Leibler divergence).
constexpr double near_apart = 16.0, merge_loss = 0.05;
// Below this share and loss a mode only hands over its weight: the usual fate of the hypothesis
// that a good measurement was an outlier.
constexpr double slight = 0.003;
// A mode of less weight keeps only its moments, where a noise set has given it many centres.
constexpr double faint = 0.1;
// Another mode must be this much heavier to take the lead, so that a tie does not flicker.
constexpr double lead = 1.1;

template <class R>
Cloud expanded(const Belief& belief, R k, const Mode& mode, Cloud rule) {
  const long count = mode.count * rule.count;
  double *points = belief.arena.take(count * (k + 1)), *weights = belief.arena.take(count);
  expand(mode, k, rule, points, weights);
  return {points, weights, count, k + 1};
}

// A small cloud with the mode's shape, mean and covariance.
template <class R>
Cloud sketch(const Belief& belief, R k, const Mode& mode) {
  return expanded(belief, k, mode, mode.count > 1 ? belief.axes : belief.even);
}

inline bool is_lumpy(double humps, Cloud cloud) {
  return humps < two_humps_of_few || (humps < two_humps && dot(cloud.weights, cloud.weights, cloud.count) * few < 1.0);
}

// Add a cloud of the given weight to `found`, as one mode for each of its humps, with their means
// and covariances. It is cut at most `depth` times over.
template <class R>
void split(const Belief& belief, R k, double weight, Cloud cloud, const double* near, int depth, Modes& found) {
  Mode mode = belief.blank(belief.size);
  mode.weight = weight;
  Scratch coordinates(cloud.count * k), axis(k);
  fit(cloud, k, near, belief.symmetric, mode.frame, mode.covariance, coordinates);
  const long d = k + 1;
  std::vector<std::pair<double, long>> order;
  if (depth > 0 && is_lumpy(humps_of({coordinates, cloud.weights, cloud.count, k}, k, mode.covariance), cloud)) {
    longest_axis(mode.covariance, k, 40, axis);
    for (long i = 0; i < cloud.count; ++i) {
      if (cloud.weights[i] > 1e-14) order.emplace_back(dot(coordinates + i * k, axis, k), i);
    }
  }
  if (order.size() < 2) {
    std::copy_n(belief.start.points, belief.size * k, mode.centres);
    std::copy_n(belief.start.weights, belief.size, mode.weights);
    condense(cloud, k, coordinates, belief.smoothing, mode);
    if (mode.count == 1) belief.make_gaussian(mode);
    return found.push_back(mode);
  }
  // Cut it across its longest axis, where that leaves the least variance.
  std::sort(order.begin(), order.end());
  size_t cut = 1;
  double below = 0.0, moment = 0.0, best = -1.0;
  for (size_t i = 1; i < order.size(); ++i) {
    below += cloud.weights[order[i - 1].second];
    moment += cloud.weights[order[i - 1].second] * order[i - 1].first;
    const double gain = moment * moment / (below * std::max(1.0 - below, 1e-14));
    if (gain > best) best = gain, cut = i;
  }
  for (const auto& [first, last] : {std::pair{size_t(0), cut}, std::pair{cut, order.size()}}) {
    const long count = long(last - first);
    double *points = belief.arena.take(count * d), *weights = belief.arena.take(count);
    for (long i = 0; i < count; ++i) {
      std::copy_n(cloud[order[first + i].second], d, points + i * d);
      weights[i] = cloud.weights[order[first + i].second];
    }
    const double share = std::accumulate(weights, weights + count, 0.0);
    for (long i = 0; i < count; ++i) weights[i] /= share;
    double* frame = belief.arena.take(d * d);
    frame_at(points + (std::max_element(weights, weights + count) - weights) * d, k, frame);
    split(belief, k, weight * share, {points, weights, count, d}, frame, depth - 1, found);
  }
}

// The cloud as one mode with the same mean and covariance.
template <class R>
Mode condensed(const Belief& belief, R k, double weight, Cloud cloud, const double* near) {
  Modes found;
  split(belief, k, weight, cloud, near, 0, found);
  return found[0];
}

// Mix a second mode into the first, which must be the caller's own. Only their moments last.
template <class R>
void merge_moments(const Belief& belief, R k, Mode& mode, const Mode& second) {
  const long d = k + 1;
  Scratch offset(k), turn(k * k), other(k * k), before(d * d);
  relate(mode.frame, second.frame, k, belief.symmetric, offset, turn);
  if (mode.bank) {
    Mode moved = belief.own(second);
    rechart(belief, moved, offset, turn);
    merge_banks(belief, mode, moved);
    gather(belief, mode);
  } else {
    const double share = second.weight / (mode.weight + second.weight);
    map_covariance(turn, second.covariance, k, other);
    for (long a = 0; a < k * k; ++a) {
      mode.covariance[a] += share * (other[a] + (1.0 - share) * offset[a / k] * offset[a % k] - mode.covariance[a]);
    }
    for (long a = 0; a < k; ++a) offset[a] *= share;
    std::copy_n(mode.frame, d * d, &before[0]);
    shift(before, k, offset, mode.frame);
    belief.make_gaussian(mode);
  }
  mode.weight += second.weight;
}

template <class R>
Mode merged(const Belief& belief, R k, const Modes& group) {
  if (group[0].bank || std::all_of(group.begin(), group.end(), [](const Mode& mode) { return mode.count == 1; })) {
    Mode mode = belief.own(group[0]);
    for (size_t i = 1; i < group.size(); ++i) merge_moments(belief, k, mode, group[i]);
    return mode;
  }
  double weight = 0.0;
  for (const Mode& mode : group) weight += mode.weight;
  std::vector<double> points, weights;
  for (const Mode& mode : group) {
    const Cloud part = sketch(belief, k, mode);
    points.insert(points.end(), part.points, part[part.count]);
    for (long i = 0; i < part.count; ++i) weights.push_back(part.weights[i] * mode.weight / weight);
  }
  return condensed(belief, k, weight, {points.data(), weights.data(), long(weights.size()), k + 1}, group[0].frame);
}

// The nats that merging two modes loses of their rates.
inline double rate_loss(const Mode& first, const Mode& second, double share) {
  double gap[3];
  for (int j = 0; j < 3; ++j) gap[j] = first.rate[j] - second.rate[j];
  if (first.rank == 2) reject(gap, first.frame, Fixed<3>{}, gap);
  const double variance = first.rate[3] + share * (second.rate[3] - first.rate[3]) + least_variance;
  return 0.5 * std::log1p(share * (1.0 - share) * dot(gap, gap, 3) / variance);
}

// Drop the negligible modes and merge the alike. The result is sorted, heaviest first.
template <class R>
void tidy(Belief& belief, R k) {
  Modes& modes = belief.modes;
  std::stable_sort(modes.begin(), modes.end(), [](const Mode& a, const Mode& b) { return a.weight > b.weight; });
  std::vector<Modes> groups;
  for (const Mode& mode : modes) {
    if (!groups.empty() && !(mode.weight >= least_probability)) break;
    const auto joins = [&](Modes& group) {
      const double share = mode.weight / (mode.weight + group[0].weight);
      auto [apart, loss] = compare(group[0], mode, k, share, belief.symmetric);
      if (belief.orders && apart < near_apart) loss += rate_loss(group[0], mode, share);
      if (!(apart < near_apart && loss < merge_loss)) return false;
      share < slight&& loss < slight ? void(group[0].weight += mode.weight) : group.push_back(mode);
      return true;
    };
    if (!std::any_of(groups.begin(), groups.end(), joins) && groups.size() < most_modes) groups.push_back({mode});
  }
  modes.clear();
  for (const Modes& group : groups) modes.push_back(group.size() == 1 ? group[0] : merged(belief, k, group));
}

// Drop the modes that are lighter than a share of the leader, and give their weight to the rest.
inline void prune(Belief& belief, double share) {
  Modes& modes = belief.modes;
  const double least = share * modes[0].weight;
  double whole = 0.0, kept = 0.0;
  for (const Mode& mode : modes) whole += mode.weight, kept += mode.weight < least ? 0.0 : mode.weight;
  modes.erase(std::remove_if(modes.begin() + 1, modes.end(), [=](const Mode& mode) { return mode.weight < least; }),
              modes.end());
  for (Mode& mode : modes) mode.weight *= kept > 0.0 ? whole / kept : 1.0;
}

// Tidy the modes, and put first the one to report: of the heaviest, the nearest to the last.
template <class R>
void order(Belief& belief, R k, const double* last) {
  Modes& modes = belief.modes;
  if (modes.size() > 1) {
    tidy(belief, k);
    double heaviest = 0.0, nearest = -2.0;
    for (const Mode& mode : modes) heaviest = std::max(heaviest, mode.weight);
    auto leader = modes.begin();
    for (auto mode = modes.begin(); mode != modes.end(); ++mode) {
      const double along = dot(mode->frame, last, k + 1), nearness = belief.symmetric ? std::abs(along) : along;
      if (mode->weight * lead >= heaviest && nearness > nearest) nearest = nearness, leader = mode;
    }
    std::rotate(modes.begin(), leader, leader + 1);
  }
  if (belief.symmetric && dot(modes[0].frame, last, k + 1) < 0.0) {
    modes[0] = belief.own(modes[0], false);
    for (long i = 0; i < (k + 1) * (k + 1); ++i) modes[0].frame[i] *= -1.0;
  }
}

}  // namespace hrdf
