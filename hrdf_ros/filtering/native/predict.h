// A whole belief's step through time.
#pragma once

#include "imm_update.h"
#include "motion.h"
#include "reduction.h"

namespace hrdf {

// state.py's Transition. Noise points have a count of zero where there are none.
struct Transition {
  double walk, variance;
  bool rates, turns, drives;
  double turn[4];
  Coupling drive;
  Cloud points;
  const double* steps;  // For a random walk's points: see `Steps`. Null for a normalized sum's.
  double blur;

  // The variance per axis that the noise set's kernels add, as far as it is known beforehand.
  double kernel_variance(long k, double dt) const {
    if (steps) return dt / steps[0] * steps[1];
    double mean[4] = {};
    for (long r = 0; k <= 3 && r < points.count; ++r) {
      for (long j = 0; j <= k; ++j) mean[j] += points.weights[r] * points[r][j];
    }
    return points.count && k <= 3 ? blur * (1.0 - dot(mean, mean, 4)) / k : 0.0;
  }
};

// motion.py's description of a noise set, in the chart of `frame_at`.
struct Steps {
  double time_step, kernel_variance, reach;
  const double *drift, *covariance;

  Steps(const double* values, long k)
      : time_step(values[0]), kernel_variance(values[1]), reach(values[2]), drift(values + 3), covariance(drift + k) {}
};

// The few Gaussians that a component's kernels add up to, each with its part of the weight and of the linear state.
template <class R>
Components gaussians_of(const Belief& belief, R k, const Component& component) {
  Gaussians kernels;
  for (long i = 0; i < component.count; ++i)
    kernels.push_back({component.weight * component.weights[i], component.centres + i * k, component.kernel});
  Components parts;
  for (const Gaussian& group : simplified(belief.arena, k, std::move(kernels), 1.0, true)) {
    parts.push_back(heir(belief, component, component_at(belief, k, component.frame, group)));
  }
  return parts;
}

// Leave only Gaussian components. `blur` is a variance that they are about to gain.
template <class R>
void compact(Belief& belief, R k, double blur = 0.0) {
  const auto has_kernels = [&](const Component& component) { return component.count > 1; };
  if (!(blur > 0.0 && belief.components.size() > 1) &&
      std::none_of(belief.components.begin(), belief.components.end(), has_kernels))
    return;
  const Components before = std::exchange(belief.components, {});
  for (const Component& component : before) {
    const Components parts = has_kernels(component) ? gaussians_of(belief, k, component) : Components{component};
    belief.components.insert(belief.components.end(), parts.begin(), parts.end());
  }
  order(belief, k, before[0].frame, {false, false, Tidying{}.faintest, blur});
}

// HDMR's points for a Gaussian component, as unit vectors.
template <class R>
void support(const Belief& belief, R k, const Component& component, double* points) {
  Scratch factor(k * k), offset(k);
  cholesky(component.covariance, k, least_variance, factor);
  for (long i = 0; i < belief.size; ++i) {
    apply(factor, k, k, belief.start[i], offset);
    embed(component.frame, k, offset, points + i * (k + 1));
  }
}

// Replace a component by its prior under a noise set. `move(columns)` gives every pair of a support point and a noise
// point. How they depend on the linear state is not known.
template <class R, class Pairs>
void multiply_component(const Belief& belief, R k, Component& component, Cloud noise, double blur, Pairs move) {
  Component prior = belief.blank(noise.count);
  prior.weights = const_cast<double*>(noise.weights);
  Columns moved(belief.size * noise.count, successor(k));
  move(moved);
  spread(moved, k, component.frame, belief.symmetric, blur, prior);
  prior.weight = component.weight;
  if (component.imm) {
    prior.imm = belief.arena.copy(component.imm, belief.imm_size());
    std::copy_n(component.rate, 4, prior.rate);
    untie(belief, prior);
  }
  if (belief.models > 1 || prior.count == 1) belief.make_gaussian(prior);
  component = prior;
}

inline void diffuse(const Belief& belief, Component& component, double variance) {
  const double kept = widen(component, variance, belief.widest());
  each_block(belief, component, [&](ModelBlock block, long) {
    block.stretch(0, belief.rank, Quad{} + std::sqrt(kept));
    for (long a = 0; a < belief.rank; ++a) {
      block.mean[a] *= std::sqrt(kept);
      block(a, a) -= std::expm1(-variance / belief.widest()) * belief.widest();
    }
  });
}

// A random walk whose steps are a noise set.
template <class R>
void take_steps(const Belief& belief, R k, Component& component, Cloud offsets, Steps steps, double dt) {
  const long d = k + 1;
  const double ratio = dt / steps.time_step,
               variance = ratio * (trace(steps.covariance, k) / k + steps.kernel_variance);
  Scratch local(d * d), axes(k * k), drift(k), scatter(k * k);
  frame_at(component.frame, k, local);
  for (long a = 0; a < k * k; ++a) axes[a] = dot(component.frame + (a / k + 1) * d, local + (a % k + 1) * d, d);
  for (long a = 0; a < k; ++a) drift[a] = ratio * dot(axes + a * k, steps.drift, k);
  std::copy_n(component.frame, d * d, &local[0]);
  shift(local, k, drift, component.frame);
  // Too wide for a shape to remain.
  if (variance + trace(component.covariance, k) / k > 0.5) return diffuse(belief, component, variance);
  map_covariance(axes, steps.covariance, k, scatter);
  // The kernel may hide the shape. A sum of r steps has 1 / r of a step's excess kurtosis.
  const bool is_hidden = ratio * steps.reach < least_diagonal(component.kernel, k) || belief.models > 1;
  const double shaped = is_hidden ? 0.0 : std::min(ratio, std::sqrt(ratio));
  for (long a = 0; a < k * k; ++a) {
    const double added = ratio * (scatter[a] + (a / k == a % k ? steps.kernel_variance : 0.0));
    component.covariance[a] += added;
    component.kernel[a] += added - shaped * scatter[a];
    each_block(belief, component, [&](ModelBlock block, long) { block(a / k, a % k) += added; });
    axes[a] *= std::sqrt(shaped);
  }
  if (is_hidden) return;
  belief.make_room(component, offsets.count);
  std::copy_n(offsets.weights, offsets.count, component.weights);
  for (long r = 0; r < offsets.count; ++r) apply(axes, k, k, offsets[r], component.centres + r * k);
}

// The body turns. Seen from it, a direction and its rates turn the other way.
inline void turn_component(const Belief& belief, Component& component, const double* turn) {
  const long d = belief.rank + 1;
  double before[16], matrix[9];
  std::copy_n(component.frame, d * d, before);
  turn_rows(before, d, d, turn, component.frame);
  if (d == 4 || !belief.orders) return;
  const double identity[9] = {1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0};
  turn_rows(identity, 3, 3, turn, matrix);
  each_block(belief, component, [&](ModelBlock block, long) {
    block.transform([&](Quad* z, long s) {
      for (Quad* v = z + 2 * s; v < z + (2 + 3 * belief.orders) * s; v += 3 * s) {
        const Quad a = v[0], b = v[s], c = v[2 * s];
        for (long j = 0; j < 3; ++j) v[j * s] = matrix[j] * a + matrix[3 + j] * b + matrix[6 + j] * c;
      }
    });
  });
}

// The body turns further, about its own axes, by what a bias state says.
inline void drive_component(const Belief& belief, Component& component, const Coupling& drive) {
  const long k = belief.rank, first = k + 3 * drive.bias;
  double axes[9];
  body_axes(component.frame, k, axes);
  Linear step(belief, k);
  step.add(k, axes, drive);
  each_block(belief, component, [&](ModelBlock block, long) {
    block.transform([&](Quad* z, long s) {
      for (long a = 0; a < k; ++a) {
        for (long j = first; j < first + 3; ++j) z[a * s] += step.rows[a * step.n + j] * z[j * s];
      }
    });
    for (long a = 0; a < k; ++a) block.mean[a] += step.constants[a];
  });
}

inline void drift_biases(const Belief& belief, Component& component, double dt) {
  for (long bias = belief.orders; bias < belief.vectors; ++bias) {
    const auto [fading, variance] = belief.drifts[bias - belief.orders];
    const double lost = -std::expm1(-fading * dt),
                 added = variance * (fading ? lost * (1.0 - 0.5 * lost) / fading : dt);
    const long first = belief.rank + 3 * bias;
    each_block(belief, component, [&](ModelBlock block, long) {
      if (fading) block.stretch(first, first + 3, Quad{} + (1.0 - lost));
      for (long a = first; a < first + 3; ++a) {
        block.mean[a] *= 1.0 - lost;
        block(a, a) += added;
      }
    });
  }
}

template <class R>
void predict_component(const Belief& belief, R k, Component& component, const Transition& move, double dt) {
  if (move.points.count && !move.steps) {
    multiply_component(belief, k, component, move.points, move.blur, [&](auto& moved) {
      Scratch points(belief.size * (k + 1));
      support(belief, k, component, points);
      normalized_sum(points, move.points.points, move.points.count, moved);
    });
    return drift_biases(belief, component, dt);
  }
  component = belief.own(component);
  const bool advances = move.rates && dt > 0.0;
  if (advances) {
    if (belief.header.steps == 0.0) forget_rates(belief, component);
    if (belief.models > 1) interact(belief, component, dt);
    (k == 2               ? belief.orders == 1 ? advance<2, 1> : advance<2, 2>
                   : belief.orders == 1 ? advance<3, 1>
                          : advance<3, 2>)(belief, component, dt);
  }
  if (move.turns) turn_component(belief, component, move.turn);
  if (move.drives) drive_component(belief, component, move.drive);
  if (advances || move.drives || (move.turns && belief.orders)) gather(belief, component);
  if (move.steps) take_steps(belief, k, component, move.points, Steps(move.steps, k), dt);
  // A quaternion moves by half the angle of its rotation.
  const double variance = (move.walk * dt + move.variance) * (k == 3 && belief.symmetric ? 0.25 : 1.0);
  if (variance > 0.0) diffuse(belief, component, variance);
  drift_biases(belief, component, dt);
}

template <class R>
void predict(Belief& belief, R k, const Transition& move, double dt) {
  if (!belief.is_known()) return;
  Header& header = belief.header;
  const bool is_timed = move.rates && dt > 0.0;
  if (is_timed && header.steps == 0.0) header.interval = std::max(dt, 1e-9);
  compact(belief, k, belief.components.size() > 1 ? move.kernel_variance(k, dt) : 0.0);
  for (Component& component : belief.components) predict_component(belief, k, component, move, dt);
  if (is_timed) header.steps = std::max(header.steps, 1.0), header.elapsed += dt;
}

}  // namespace hrdf
