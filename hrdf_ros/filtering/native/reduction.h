// Mixture reduction: components merge where that loses little, and HDMR reduces them when they are too many.
#pragma once

#include <numeric>

#include "../../sphere/native/solver.h"
#include "imm.h"
#include "gaussians.h"

namespace hrdf {

// Above the first number, HDMR leaves the second.
constexpr size_t most_components = 96, reduced_components = 64;
// So many components are kept down to the least probability. Further ones must be heavier: see `Tidying`.
constexpr size_t usual_components = 16;
constexpr double least_probability = 1e-11;
// HDMR weighs a component by this power of its weight, so that weak modes keep a centre.
constexpr double weight_power = 0.35;
// Two components become one if one's mean lies within four standard deviations of the other, and merging loses less
// than this many nats (Runnalls' bound on the Kullback-Leibler divergence).
constexpr double merge_loss = 0.05;
// Below this share and loss a component only hands over its weight: the usual fate of the hypothesis that a good
// measurement was an outlier.
constexpr double slight = 0.003;
// Components within this chord of the heaviest are grouped in its chart.
constexpr double patch_chord = 1.2;
// Another component must be this much heavier to take the lead, so that a tie does not flicker.
constexpr double lead = 1.1;

struct Tidying {
  bool regroups = false;   // Whether to look for groups that are Gaussian, even among few components.
  bool is_sample = false;  // Whether the components are points of a sample.
  double faintest = 1e-8;  // The least weight of a component beyond the usual number.
  double blur = 0.0;       // A variance that all are about to gain, which hides their differences.
};

// HDMR of whitened coordinates, in place. They are laid on a small cap of the sphere, so that a
// cloud of any width and shape poses the same well-conditioned problem.
template <class R>
void reduce(Cloud source, R k, double* nodes, long count, long iterations) {
  constexpr double cap = 0.01, length = 0.7 * cap;
  const long d = k + 1;
  Scratch points(source.count * d), target(count * d);
  const auto lift = [&](const double* rows, long size, double* lifted) {
    for (long i = 0; i < size; ++i) {
      const double* row = rows + i * k;
      const double scale = 1.0 / std::sqrt(1.0 + cap * cap * dot(row, row, k));
      lifted[i * d] = scale;
      for (long a = 0; a < k; ++a) lifted[i * d + 1 + a] = scale * cap * row[a];
    }
  };
  lift(source.points, source.count, points);
  lift(nodes, count, target);
  refine({points, source.weights, source.count, d}, target, count, length, false, iterations, 1e-3, [] {});
  for (long i = 0; i < count; ++i) {
    for (long a = 0; a < k; ++a) nodes[i * k + a] = target[i * d + 1 + a] / (cap * target[i * d]);
  }
}

struct Likeness {
  double apart;  // The squared Mahalanobis distance of the means, by the component that finds it less.
  double loss;   // Runnalls' bound on the nats that merging the two loses.
};

// `blur` is a variance that both are about to gain.
template <class R>
Likeness compare(Component first, Component second, R k, double second_share, bool symmetric, double blur = 0.0) {
  Scratch offset(k), turn(k * k), other(k * k), factor(k * k), row(k);
  chart(first.frame, k, second.frame, symmetric, offset);
  const double wider = std::max(trace(first.covariance, k), trace(second.covariance, k)) + blur;
  if (dot(offset, offset, k) > 25.0 * wider) return {INFINITY, INFINITY};
  relate(first.frame, second.frame, k, symmetric, offset, turn);
  map_covariance(turn, second.covariance, k, other);
  Likeness result{INFINITY, 0.0};
  const auto factorize = [&](const double* covariance) {
    for (long a = 0; a < k * k; ++a) turn[a] = covariance[a] + (a % (k + 1) ? 0.0 : blur);
    cholesky(turn, k, least_variance, factor);
  };
  const auto measure = [&](const double* covariance, double share) {
    factorize(covariance);
    std::copy_n(&offset[0], long(k), &row[0]);
    solve_lower(factor, k, row);
    result.apart = std::min(result.apart, dot(row, row, k));
    result.loss -= share * log_determinant(factor, k);
  };
  const double first_share = 1.0 - second_share;
  measure(first.covariance, first_share);
  measure(other, second_share);
  for (long a = 0; a < k * k; ++a) {
    const double gap = first_share * offset[a / k] * offset[a % k];
    other[a] = first_share * first.covariance[a] + second_share * (other[a] + gap);
  }
  factorize(other);
  result.loss += log_determinant(factor, k);
  return result;
}

// The squared chord between two unit vectors; for axes, between their nearer ends.
template <class R>
double squared_chord(const double* a, const double* b, R k, bool symmetric) {
  const double sign = symmetric && dot(a, b, k + 1) < 0.0 ? -1.0 : 1.0;
  double sum = 0.0;
  for (long j = 0; j <= k; ++j) sum += (a[j] - sign * b[j]) * (a[j] - sign * b[j]);
  return sum;
}

// Mix a second component into the first, which must be the caller's own. Only their moments last.
template <class R>
void merge_moments(const Belief& belief, R k, Component& component, const Component& second) {
  const long d = k + 1;
  Scratch offset(k), turn(k * k), other(k * k), before(d * d);
  relate(component.frame, second.frame, k, belief.symmetric, offset, turn);
  if (component.imm) {
    Component moved = belief.own(second);
    rechart(belief, moved, offset, turn);
    merge_imms(belief, component, moved);
    gather(belief, component);
  } else {
    const double share = second.weight / (component.weight + second.weight);
    map_covariance(turn, second.covariance, k, other);
    for (long a = 0; a < k * k; ++a) {
      component.covariance[a] +=
          share * (other[a] + (1.0 - share) * offset[a / k] * offset[a % k] - component.covariance[a]);
    }
    for (long a = 0; a < k; ++a) offset[a] *= share;
    std::copy_n(component.frame, d * d, &before[0]);
    shift(before, k, offset, component.frame);
    belief.make_gaussian(component);
  }
  component.weight += second.weight;
}

// The nats that merging two components loses of their rates.
inline double rate_loss(const Component& first, const Component& second, double share) {
  double gap[3];
  for (int j = 0; j < 3; ++j) gap[j] = first.rate[j] - second.rate[j];
  if (first.rank == 2) reject(gap, first.frame, Fixed<3>{}, gap);
  const double variance = first.rate[3] + share * (second.rate[3] - first.rate[3]) + least_variance;
  return 0.5 * std::log1p(share * (1.0 - share) * dot(gap, gap, 3) / variance);
}

// Merge each component into the first heavier one that it is like.
template <class R>
void merge_pairs(Belief& belief, R k, Tidying how) {
  Components& components = belief.components;
  std::stable_sort(components.begin(), components.end(),
                   [](const Component& a, const Component& b) { return a.weight > b.weight; });
  Components heads;
  std::vector<std::pair<size_t, Component>> joined;
  for (const Component& component : components) {
    if (!heads.empty() && !(component.weight >= least_probability)) break;
    const auto joins = [&](Component& head) {
      const double share = component.weight / (component.weight + head.weight);
      const double wider = std::max(trace(head.covariance, k), trace(component.covariance, k)) + how.blur;
      // The distance alone would lose too much.
      if (std::max(share, 0.02) * squared_chord(head.frame, component.frame, k, belief.symmetric) > 0.5 * wider)
        return false;
      auto [apart, loss] = compare(head, component, k, share, belief.symmetric, how.blur);
      if (belief.orders && apart < near_apart) loss += rate_loss(head, component, share);
      if (!(apart < near_apart && loss < merge_loss)) return false;
      share < slight&& loss < slight ? void(head.weight += component.weight)
                                     : void(joined.emplace_back(&head - heads.data(), component));
      return true;
    };
    if (std::any_of(heads.begin(), heads.end(), joins)) continue;
    if (heads.size() < usual_components || component.weight >= how.faintest) heads.push_back(component);
  }
  std::stable_sort(joined.begin(), joined.end(), [](const auto& a, const auto& b) { return a.first < b.first; });
  for (size_t i = 0; i < joined.size(); ++i) {
    Component& head = heads[joined[i].first];
    if (i == 0 || joined[i - 1].first != joined[i].first) head = belief.own(head);
    merge_moments(belief, k, head, joined[i].second);
  }
  components = std::move(heads);
}

// Whether a group's rates differ by no more than the differences of its positions would explain.
template <class R>
bool moves_alike(const Components& components, R k, const Gaussian* first, const Gaussian* last,
                 const Gaussian& whole) {
  Component mean = components[first->index];
  double rate[4] = {}, loss = 0.0, within = 0.0;
  for (const Gaussian* part = first; part < last; ++part) {
    for (int j = 0; j < 4; ++j) rate[j] += part->weight / whole.weight * components[part->index].rate[j];
    within += part->weight / whole.weight * trace(part->covariance, k);
  }
  mean.rate = rate;
  for (const Gaussian* part = first; part < last; ++part) {
    loss += part->weight / whole.weight * rate_loss(mean, components[part->index], 0.5);
  }
  return loss < merge_loss + 0.25 * std::log(trace(whole.covariance, k) / within);
}

// Merge the groups of components that add up to a Gaussian.
template <class R>
void merge_groups(Belief& belief, R k, bool is_sample) {
  const Components components = std::exchange(belief.components, {});
  std::vector<long> left(components.size());
  std::iota(left.begin(), left.end(), 0);
  Grouping<R> grouping(belief.arena, k, 1.0, is_sample);
  Scratch turn(k * k), stretch(k * k), map(k * k);
  while (!left.empty()) {
    const double* frame = components[left[0]].frame;
    Gaussians patch;
    const auto is_taken = [&](long index) {
      const Component& component = components[index];
      if (squared_chord(frame, component.frame, k, belief.symmetric) > patch_chord * patch_chord) return false;
      Gaussian& part = patch.emplace_back(blank_gaussian(belief.arena, k, component.weight));
      part.index = index;
      relate(frame, component.frame, k, belief.symmetric, part.mean, turn);
      recentring(part.mean, k, true, stretch);
      multiply(stretch, k, k, turn, map);
      map_covariance(map, component.covariance, k, part.covariance);
      return true;
    };
    left.erase(std::remove_if(left.begin(), left.end(), is_taken), left.end());
    grouping(patch.data(), patch.data() + patch.size(), [&](Gaussian* first, Gaussian* last, const Gaussian& whole) {
      if (last - first > 1 && !belief.models) {
        belief.components.push_back(component_at(belief, k, frame, whole));
        return true;
      }
      if (last - first > 1 && belief.orders && !moves_alike(components, k, first, last, whole)) return false;
      std::stable_sort(first, last, [](const Gaussian& a, const Gaussian& b) { return a.weight > b.weight; });
      Component& component = belief.components.emplace_back(last - first > 1 ? belief.own(components[first->index])
                                                                             : components[first->index]);
      while (++first < last) merge_moments(belief, k, component, components[first->index]);
      return true;
    });
  }
}

// HDMR places centres on the components' means, and those at one centre merge. Unless `mixes_scales`, a spike does not
// merge with the plateau round it.
template <class R>
void merge_by_hdmr(Belief& belief, R k, bool mixes_scales) {
  const Components components = std::exchange(belief.components, {});
  const long count = components.size(), d = k + 1, size = reduced_components;
  const bool symmetric = belief.symmetric;
  std::vector<double> points(count * d), weights(count), centres(size * d), costs(count, INFINITY);
  double sum = 0.0, spread = 0.0;
  for (long i = 0; i < count; ++i) {
    std::copy_n(components[i].frame, d, &points[i * d]);
    sum += weights[i] = std::pow(components[i].weight, weight_power);
    spread += weights[i] * squared_chord(components[0].frame, components[i].frame, k, symmetric);
  }
  // The start takes the worst-served component in turn.
  for (long c = 0, next = 0; c < size; ++c, next = std::max_element(costs.begin(), costs.end()) - costs.begin()) {
    std::copy_n(&points[next * d], d, &centres[c * d]);
    for (long i = 0; i < count; ++i) {
      costs[i] = std::min(costs[i], weights[i] * squared_chord(&points[i * d], &centres[c * d], k, symmetric));
    }
  }
  const double length = std::max(std::min(2.0 / std::sqrt(double(d * size)), 0.2 * std::sqrt(spread / sum)), 1e-7);
  refine({points.data(), weights.data(), count, d}, centres.data(), size, length, symmetric, 3, 1e-2, [] {});
  std::vector<std::vector<size_t>> cells(size);
  for (const Component& component : components) {
    for (long c = 0; c < size; ++c) costs[c] = squared_chord(component.frame, &centres[c * d], k, symmetric);
    std::vector<size_t>& cell = cells[std::min_element(costs.begin(), costs.begin() + size) - costs.begin()];
    const auto head = std::find_if(cell.begin(), cell.end(), [&](size_t index) {
      return mixes_scales || trace(component.covariance, k) < 16.0 * trace(belief.components[index].covariance, k);
    });
    if (head != cell.end()) {
      merge_moments(belief, k, belief.components[*head], component);
    } else {
      cell.push_back(belief.components.size());
      belief.components.push_back(belief.own(component));
    }
  }
}

// Drop the negligible components, and merge the rest as far as they allow or their number demands.
template <class R>
void tidy(Belief& belief, R k, Tidying how) {
  Components& components = belief.components;
  const auto sort = [&] {
    std::stable_sort(components.begin(), components.end(),
                     [](const Component& a, const Component& b) { return a.weight > b.weight; });
  };
  // Comparing all pairs of very many would take too long.
  const bool is_crowded = how.is_sample || components.size() > 4 * most_components;
  if (!is_crowded) merge_pairs(belief, k, how);
  if (is_crowded) sort();
  while (components.size() > 1 && !(components.back().weight >= least_probability)) components.pop_back();
  if (components.size() > (how.regroups || how.is_sample ? 1 : usual_components))
    merge_groups(belief, k, how.is_sample), sort();
  while (components.size() > usual_components && components.back().weight < how.faintest) components.pop_back();
  for (int round = 0; components.size() > most_components; ++round) merge_by_hdmr(belief, k, round > 0), sort();
}

// Drop the components that are lighter than a share of the leader, and give their weight to the rest.
inline void prune(Belief& belief, double share) {
  Components& components = belief.components;
  const double least = share * components[0].weight;
  double whole = 0.0, kept = 0.0;
  for (const Component& component : components)
    whole += component.weight, kept += component.weight < least ? 0.0 : component.weight;
  components.erase(std::remove_if(components.begin() + 1, components.end(),
                                  [=](const Component& component) { return component.weight < least; }),
                   components.end());
  for (Component& component : components) component.weight *= kept > 0.0 ? whole / kept : 1.0;
}

// Tidy the components, and put first the one to report: of the heaviest, the nearest to the last.
template <class R>
void order(Belief& belief, R k, const double* last, Tidying how = {}) {
  Components& components = belief.components;
  if (components.size() > 1) {
    tidy(belief, k, how);
    double heaviest = 0.0, nearest = -2.0;
    for (const Component& component : components) heaviest = std::max(heaviest, component.weight);
    auto leader = components.begin();
    for (auto component = components.begin(); component != components.end(); ++component) {
      const double along = dot(component->frame, last, k + 1), nearness = belief.symmetric ? std::abs(along) : along;
      if (component->weight * lead >= heaviest && nearness > nearest) nearest = nearness, leader = component;
    }
    std::rotate(components.begin(), leader, leader + 1);
  }
  if (belief.symmetric && dot(components[0].frame, last, k + 1) < 0.0) {
    components[0] = belief.own(components[0], false);
    for (long i = 0; i < (k + 1) * (k + 1); ++i) components[0].frame[i] *= -1.0;
  }
}

}  // namespace hrdf
