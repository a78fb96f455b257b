// The IMM's update: each model's Kalman update, its probability, and what it learns of the sensor's noise.
#pragma once

#include "imm_predict.h"

namespace hrdf {

// A sensor's noise follows about this many measurements.
constexpr double longest_count = 400.0;
// Once a few measurements are in, no single one multiplies a variance by more.
constexpr double steepest_rise = 3.0;
// Wider noise could not be told from outliers, and finer noise is a file's rounding.
constexpr double coarsest_noise = 0.4 * 0.4, finest_noise = 1e-7 * 1e-7;

// A bias state's part in a turn or in a sensor's error: matrix (bias - origin).
struct Coupling {
  long bias;
  double matrix[9], origin[3];
};

// `count` linear functions of the models' state: rows z + constants.
struct Linear {
  long count, n;
  double *rows, constants[3] = {};

  Linear(const Belief& belief, long size) : count(size), n(belief.states()), rows(belief.arena.take(size * n)) {
    std::fill_n(rows, count * n, 0.0);
  }

  // Add `axes` (count x 3) times a coupling.
  void add(long rank, const double* axes, const Coupling& coupling) {
    for (long a = 0; a < count; ++a) {
      double row[3];
      multiply(axes + 3 * a, 1, Fixed<3>{}, coupling.matrix, row);
      for (long j = 0; j < 3; ++j) rows[a * n + rank + 3 * coupling.bias + j] += row[j];
      constants[a] -= dot(row, coupling.origin, 3);
    }
  }

  // One function's mean and variance; `tie` gets its covariance with the state.
  HRDF_INLINE void moments(const ModelBlock& block, long index, Quad& mean, Quad& variance, Quad* tie) const {
    const double* row = rows + index * n;
    mean = Quad{} + constants[index];
    variance = Quad{};
    for (long a = 0; a < n; ++a) tie[a] = Quad{};
    for (long b = 0; b < block.used; ++b) {
      if (row[b] == 0.0) continue;
      mean += row[b] * block.mean[b];
      for (long a = 0; a < block.used; ++a) tie[a] += row[b] * block(b, a);
    }
    for (long b = 0; b < block.used; ++b) variance += row[b] * tie[b];
  }
};

// ln x for a normal x > 0, to about 1e-13: the series of 2 artanh, once the power of two is taken out.
HRDF_INLINE Quad logarithm(const Quad& x) {
  using Bits = Vector<std::uint64_t, 4>::Type;
  const Bits powers = ((Bits)(x * std::sqrt(2.0)) >> 52);
  const Quad rest = (Quad)((Bits)x - ((powers - 1023) << 52)), z = (rest - 1.0) / (rest + 1.0), s = z * z, t = s * s;
  const Quad series = (1.0 + s * (1.0 / 3)) + t * ((1.0 / 5 + s * (1.0 / 7)) +
                                                   t * ((1.0 / 9 + s * (1.0 / 11)) + t * (1.0 / 13 + s * (1.0 / 15))));
  return 2.0 * z * series + std::log(2.0) * ((Quad)(powers | 0x4330000000000000) - (0x1p52 + 1023.0));
}

// What is learned from a measurement.
struct NoiseLearning {
  long channel = -1;    // The sensor, if its noise is learned.
  double ratio = 1.0;   // By which the residuals' whitening has already scaled its variance.
  bool counts = false;  // Whether this measurement says anything of the noise.
};

// The conjugate update of a noise level that scales the whole model (West and Harrison); or, for a
// sensor on whose noise nothing else depends, a step of online expectation-maximisation.
HRDF_INLINE void learn(const Belief& belief, const ModelBlock& block, const ImmModels& row, long index, long rows,
                       const Quad& nis, const Quad& sets_scale, const Quad& own_share) {
  Noise& noise = block.noise[index];
  const Channel& channel = belief.channel[index];
  // The first measurements only fix the rates.
  const Quad counts = smaller(larger(channel.errors.repeats.changes - 1.0 - row.order, Quad{}), Quad{} + 1.0);
  const Quad each = (1.0 / rows) * nis, weight = counts * (sets_scale + (1.0 - sets_scale) * own_share);
  const Quad steepest = steepest_rise + 100.0 / (1.0 + 10.0 * noise.count * noise.count);
  Quad factor = smaller(1.0 + weight * (each - 1.0) / (noise.count + 1.0), steepest);
  // A rounding's step is rather taken too large than too small, which suits the radius and not the gain.
  const double least = std::max(finest_noise, 0.7 * channel.errors.repeats.variance) / channel.variance,
               most = std::max(coarsest_noise / channel.variance, 1.0);
  const Quad ratio = smaller(larger(noise.ratio * factor, Quad{} + least), Quad{} + most);
  factor = ratio / noise.ratio;
  noise.ratio = ratio;
  block.stretch(0, belief.rank + 3 * belief.orders, root(1.0 + sets_scale * (factor - 1.0)));
  // A mean forgets a start that was far too high only slowly. So a run of tiny innovations, which
  // chance does not give, shortens it.
  noise.fit += 0.3 * (smaller(each, Quad{} + 3.0) - noise.fit);
  const Quad shortened = larger(0.3 * noise.count, Quad{} + 1.0),
             longer = smaller(noise.count + counts, Quad{} + longest_count);
  noise.count = noise.fit < (rows > 1 ? 0.15 : 0.04) ? shortened : longer;
}

// The Kalman update of every model by residuals that should be standard normal. Each model's
// likelihood is left as factor * e^exponent, for `reweigh`.
inline void absorb(const Belief& belief, Component& component, const Linear& residuals, NoiseLearning learning,
                   Quad* factors, Quad* exponents) {
  const long n = belief.states(), m = residuals.count;
  Quad* tie = quads(belief, n);
  vectorized([&]() HRDF_INLINED {
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      Quad noise = Quad{} + 1.0, sets_scale{}, nis{}, determinant = Quad{} + 1.0, own_share{};
      if (learning.channel >= 0) {
        const Quad &ratio = block.noise[learning.channel].ratio, least = finest(belief, block);
        noise = ratio / learning.ratio;
        sets_scale = belief.channel[learning.channel].variance * ratio <= least ? belief.table[index].relative : Quad{};
      }
      const Quad heeded = noise * (1.0 - 0.9999 * sets_scale * belief.table[index].trusting);
      for (long row = 0; row < m; ++row) {
        Quad residual, variance;
        residuals.moments(block, row, residual, variance, tie);
        variance = larger(variance, Quad{});
        const Quad whole = variance + noise, inverse = 1.0 / whole, gain = 1.0 / (variance + heeded);
        nis += residual * residual * inverse;
        determinant *= inverse;
        own_share += (1.0 / m) * noise * inverse;
        const Quad step = gain * residual, shrink = gain * (2.0 - gain * whole);  // Joseph's form.
        for (long a = 0; a < block.used; ++a) {
          block.mean[a] -= step * tie[a];
          block(a, a) *= 1.0 + 1e-14;  // What rounding may take from a variance that all but vanishes.
          const Quad scaled = shrink * tie[a];
          for (long b = 0; b <= a; ++b) block(b, a) = block(a, b) -= scaled * tie[b];
        }
      }
      factors[index] = root(determinant);
      exponents[index] = -0.5 * nis;
      if (learning.channel < 0) return;
      // The noise is uncertain, so the innovations follow Student's t.
      const Quad freedom = larger(double(m) * block.noise[learning.channel].count, Quad{} + 1.0),
                 scaled = 1.0 + nis / freedom;
      exponents[index] = -0.5 * (freedom + double(m)) * logarithm(scaled);
      factors[index] *= 1.0 + 0.25 * double(m * (m - 2)) / freedom;
      if (learning.counts) learn(belief, block, belief.table[index], learning.channel, m, nis, sets_scale, own_share);
    });
  });
}

// Bayes' rule for the models' probabilities. Returns the log evidence.
inline double reweigh(const Belief& belief, Component& component, const Quad* factors, const Quad* exponents) {
  Quad top = Quad{} - INFINITY, sum{};
  for (long index = 0; index < belief.blocks(); ++index) top = larger(exponents[index], top);
  const double peak = std::max({top[0], top[1], top[2], top[3]});
  vectorized([&]() HRDF_INLINED {
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      // The floors keep products clear of denormal numbers, which are slow.
      const Quad likelihood = factors[index] * exponential(larger(exponents[index] - peak, Quad{} - 200.0));
      sum += block.probability = larger(block.probability, Quad{} + 1e-60) * likelihood;
    });
    each_block(belief, component, [&](ModelBlock block, long) HRDF_INLINED { block.probability /= total(sum); });
  });
  return peak + std::log(total(sum));
}

// The Gaussian of K linear functions under four models, and its ties to the state.
template <long K>
struct Projection {
  Quad mean[K], covariance[K * K], *ties;

  Projection(const Belief& belief, const ModelBlock& block, const Linear& seen) : ties(quads(belief, K * block.n)) {
    for (long a = 0; a < K; ++a) {
      seen.moments(block, a, mean[a], covariance[a * K + a], ties + a * block.n);
      for (long b = 0; b < a; ++b) {
        Quad sum{};
        for (long j = 0; j < block.n; ++j) sum += seen.rows[b * block.n + j] * ties[a * block.n + j];
        covariance[a * K + b] = covariance[b * K + a] = sum;
      }
    }
  }

  void get(int lane, double* one_mean, double* one_covariance) const {
    for (long a = 0; a < K; ++a) one_mean[a] = mean[a][lane];
    for (long a = 0; a < K * K; ++a) one_covariance[a] = covariance[a][lane];
    keep_invertible(one_covariance, Fixed<K>{});
  }

  // Whatever has happened to the functions, the state given them is as it was. So their new
  // moments carry over to one model by regression, from `prior` to `block`.
  void carry_over(const ModelBlock& prior, const ModelBlock& block, int lane, const double* new_mean,
                  const double* new_covariance) const {
    constexpr Fixed<K> k;
    const long n = block.n;
    double gap[K], change[K * K], factor[K * K];
    get(lane, gap, change);
    cholesky(change, k, least_variance, factor);
    for (long a = 0; a < K; ++a) gap[a] = new_mean[a] - gap[a];
    for (long a = 0; a < K * K; ++a) change[a] = new_covariance[a] - change[a];
    Scratch slopes(n * K);
    for (long a = 0; a < n; ++a) {
      double *slope = slopes + a * K, image[K];
      for (long b = 0; b < K; ++b) slope[b] = ties[b * n + a][lane];
      solve_lower(factor, k, slope);
      solve_upper(factor, k, slope);
      block.mean[a][lane] = prior.mean[a][lane] + dot(slope, gap, K);
      apply(change, K, k, slope, image);
      for (long b = 0; b <= a; ++b) {
        const double entry = prior(a, b)[lane] * (a == b ? 1.0 + 1e-13 : 1.0) + dot(image, slopes + b * K, K);
        block(a, b)[lane] = block(b, a)[lane] = entry;
      }
    }
  }
};

// The position itself.
inline Linear position(const Belief& belief) {
  Linear seen(belief, belief.rank);
  for (long a = 0; a < belief.rank; ++a) seen.rows[a * seen.n + a] = 1.0;
  return seen;
}

// Let `component`, which has a copy of its parent's IMM, be the parent after `seen` has become `part`.
template <long K>
void inherit(const Belief& belief, Component& component, const Component& parent, const Linear& seen,
             const Component& part) {
  double offset[K], turn[K * K], covariance[K * K];
  relate(parent.frame, part.frame, Fixed<K>{}, belief.symmetric, offset, turn);
  map_covariance(turn, part.covariance, Fixed<K>{}, covariance);
  each_block(belief, parent, [&](ModelBlock prior, long index) {
    const Projection<K> projection(belief, prior, seen);
    for (int lane = 0; lane < 4; ++lane)
      projection.carry_over(prior, ModelBlock(belief, component, index), lane, offset, covariance);
  });
  gather(belief, component);
  component.weight = part.weight;
}

// A part of a parent's position, with the IMM that goes with it.
inline Component heir(const Belief& belief, const Component& parent, const Component& part) {
  if (!parent.imm) return part;
  Component component = belief.own(parent);
  (belief.rank == 2 ? inherit<2> : inherit<3>)(belief, component, parent, position(belief), part);
  return component;
}

}  // namespace hrdf
