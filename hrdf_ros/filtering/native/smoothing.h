// The two-filter smoother: what is known up to a time, joined with what a filter that runs backwards
// knows of it from later measurements.
#pragma once

#include "reduction.h"
#include "imm_update.h"

namespace hrdf {

// The chance that the later measurements are of something else, as after a jump.
constexpr double unrelated = 1e-9;

// What both filters know only from their prior must not count twice. So a variance that nears that
// of a uniform distribution grows beyond all measure, and a small one stays.
template <long K, class Entry>
HRDF_INLINE void forget_prior(Entry entry) {
  auto zero = 0.0 * entry(0, 0);
  decltype(zero) square[K * K], cube[K * K];
  for (long a = 0; a < K * K; ++a) {
    square[a] = zero;
    for (long b = 0; b < K; ++b) square[a] += entry(a / K, b) * entry(b, a % K);
  }
  for (long a = 0; a < K * K; ++a) {
    cube[a] = zero;
    for (long b = 0; b < K; ++b) cube[a] += square[a / K * K + b] * entry(b, a % K);
  }
  for (long a = 0; a < K * K; ++a) entry(a / K, a % K) += 300.0 * cube[a];
}

// Multiply each of four models by its twin of the other filter, which is spent. Their agreement is
// left as factor * e^exponent.
template <long K>
void join_models(const Belief& belief, const ModelBlock& own, const ModelBlock& twin, const ImmModels& row,
                 Quad& factor, Quad& exponent) {
  const long n = own.n;
  twin.transform([&](Quad* z, long s) {
    for (long a = K; belief.orders && a < K + 3; ++a) z[a * s] = -z[a * s];  // Its time runs backwards.
  });
  forget_prior<K>([&](long a, long b) -> Quad& { return twin(a, b); });
  for (long a = K; a < n; a += 3) {  // A direction that is known exactly is not quite the same in both.
    const Quad floor = 1e-3 * (twin(a, a) + twin(a + 1, a + 1) + twin(a + 2, a + 2)) + 1e-60;
    for (long j = a; j < a + 3; ++j) twin(j, j) += floor;
  }
  // With L L' the sum of the covariances: `gap` is L^-1 times the means' difference, `ties` L^-1 P.
  Quad *gap = twin.mean, *ties = quads(belief, n * n), rest{};
  factor = Quad{} + 1.0, exponent = Quad{};
  for (long a = 0; a < n; ++a) {
    const Quad whole = twin(a, a) + own(a, a);
    Quad pivot = whole;
    gap[a] -= own.mean[a];
    for (long j = 0; j < n; ++j) ties[a * n + j] = own(a, j);
    for (long b = 0; b < a; ++b) {
      Quad entry = twin(a, b) + own(a, b);
      for (long j = 0; j < b; ++j) entry -= twin(a, j) * twin(b, j);
      twin(a, b) = entry *= twin(b, b);
      pivot -= entry * entry;
      gap[a] -= entry * gap[b];
      for (long j = 0; j < n; ++j) ties[a * n + j] -= entry * ties[b * n + j];
    }
    const Quad inverse = twin(a, a) = 1.0 / root(larger(pivot, 1e-12 * whole));
    gap[a] *= inverse;
    for (long j = 0; j < n; ++j) ties[a * n + j] *= inverse;
    if (a < K) factor *= inverse, exponent -= 0.5 * gap[a] * gap[a];
    if (a >= K) rest += gap[a] * gap[a];
  }
  // Models have different numbers of states, so those beyond the position count only if they clash.
  exponent -= 0.5 * larger(rest - 2.0 * K * row.order, Quad{});
  Quad heeded = Quad{} + 1.0;
  for (int lane = 0; belief.channels && lane < 4; ++lane) {
    heeded[lane] -= row.trusting[lane] * (own(0, 0)[lane] < 1.5 * finest(belief, own)[lane]);
  }
  for (long a = 0; a < n; ++a) {
    for (long j = 0; j < n; ++j) own.mean[a] += heeded * ties[j * n + a] * gap[j];
    own(a, a) *= 1.0 + 1e-13;
    for (long b = 0; b <= a; ++b) {
      Quad sum{};
      for (long j = 0; j < n; ++j) sum += ties[j * n + a] * ties[j * n + b];
      own(b, a) = own(a, b) -= heeded * sum;
    }
  }
  // Both began with the prior of a lasting error: an update with its negative variance takes one out.
  for (long a = K + 3 * belief.orders; a < n; ++a) {
    const auto [fading, variance] = belief.drifts[(a - K) / 3 - belief.orders];
    if (!fading) continue;
    const double stationary = 0.5 * variance / fading;
    const Quad gain = heeded / smaller(own(a, a) - stationary, Quad{} - 0.4 * stationary), mean = own.mean[a];
    for (long j = 0; j < n; ++j) ties[j] = own(a, j);
    for (long i = 0; i < n; ++i) {
      own.mean[i] -= gain * ties[i] * mean;
      for (long j = 0; j < n; ++j) own(i, j) -= gain * ties[i] * ties[j];
    }
  }
}

// An error that is added to one end of an axis is taken from the other.
inline void flip_errors(const Belief& belief, const ModelBlock& block) {
  for (long a = 2 + 3 * belief.orders; a < block.n; ++a) {
    if (!belief.drifts[(a - 2) / 3 - belief.orders].fading) continue;
    block.stretch(a, a + 1, Quad{} - 1.0);
    block.mean[a] = -block.mean[a];
  }
}

// Multiply a component, which must be the caller's own, by one of the other filter. Returns the log of
// their agreement: the density of the difference of their positions.
template <long K>
double join(const Belief& belief, Component& component, const Component& later) {
  constexpr Fixed<K> k;
  double offset[K], turn[K * K], log_agreement;
  relate(component.frame, later.frame, k, belief.symmetric, offset, turn);
  if (component.imm) {
    Component twin = belief.own(later);
    rechart(belief, twin, offset, turn);
    const bool is_flipped = K == 2 && belief.symmetric && dot(component.frame, later.frame, 3) < 0.0;
    Quad *factors = quads(belief, belief.blocks()), *exponents = quads(belief, belief.blocks());
    each_block(belief, component, [&](ModelBlock block, long index) {
      const ModelBlock other(belief, twin, index);
      const ImmModels& row = belief.table[index];
      if (is_flipped) flip_errors(belief, other);
      join_models<K>(belief, block, other, row, factors[index], exponents[index]);
      factors[index] *= (other.probability + 1e-60) / row.prior * belief.table[0].prior[0];
    });
    log_agreement = reweigh(belief, component, factors, exponents);
    gather(belief, component);
  } else {
    double spread[K * K], sum[K * K], ties[K * K];
    map_covariance(turn, later.covariance, k, spread);
    forget_prior<K>([&](long a, long b) -> double& { return spread[a * K + b]; });
    for (long a = 0; a < K * K; ++a) spread[a] += ties[a] = component.covariance[a];
    cholesky(spread, k, least_variance, sum);
    solve_lower(sum, k, offset);
    log_agreement = -0.5 * dot(offset, offset, K) - log_determinant(sum, k);
    for (long a = 0; a < K; ++a) solve_lower(sum, k, ties + a * K);
    for (long a = 0; a < K * K; ++a) component.covariance[a] -= dot(ties + a / K * K, ties + a % K * K, K);
    keep_invertible(component.covariance, k);
    apply(ties, K, k, offset, spread);
    move_frame(component, spread);
    belief.make_gaussian(component);
  }
  return log_agreement - 0.5 * K * std::log(2.0 * pi);
}

// Join every pair of components. What is left is the position and its rate, without an IMM.
template <long K>
void smooth(Belief& belief, const Belief& later) {
  const double uniform = (belief.symmetric ? 2.0 : 1.0) / (K == 2 ? 4.0 * pi : 2.0 * pi * pi);
  const double ignored = uniform * std::max(later.header.lost, unrelated);
  const Components before = std::exchange(belief.components, {});
  double sum = 0.0, heaviest = 0.0;
  const auto add = [&](Component component, double weight) {
    sum += component.weight = weight;
    heaviest = std::max(heaviest, weight);
    belief.components.push_back(component);
  };
  for (const Component& component : before) {
    add(component, component.weight * ignored);
    for (const Component& other : later.components) {
      // No agreement is much above that of the two leaders' widths.
      const double weight = component.weight * other.weight,
                   spread = trace(component.covariance, K) + trace(other.covariance, K);
      if (!(weight * std::pow(spread, -0.5 * K) > 1e-4 * heaviest)) continue;
      // Of two rings' components, only neighbours can agree.
      const bool is_apart = squared_chord(component.frame, other.frame, Fixed<K>{}, belief.symmetric) > 25.0 * spread;
      if (is_apart && before.size() * later.components.size() > 4 * usual_components) continue;
      Component joined = belief.own(component);
      const double log_agreement = join<K>(belief, joined, other);
      add(joined, weight * std::exp(log_agreement));
    }
  }
  for (const Component& other : later.components) {
    Component alone = belief.own(other, false);
    for (int j = 0; j < 3; ++j) alone.rate[j] = -alone.rate[j];
    add(alone, other.weight * uniform * belief.header.lost);
  }
  const double lost = belief.header.lost * later.header.lost * uniform;
  for (Component& component : belief.components) component.weight /= sum + lost;
  belief.header.lost = lost / (sum + lost);
  belief.drop_linear_state();
  order(belief, Fixed<K>{}, before[0].frame);
}

}  // namespace hrdf
