// A first sketch of a posterior: the exact one, were the likelihood component's residual linear in the chart.
#pragma once

#include "chart.h"
#include "likelihood.h"
#include "sums.h"

namespace hrdf {

// residual = offset + slope y, for chart coordinates y.
template <long K>
struct Line {
  double offset[3], slope[3 * K];
  double state[K + 1];  // Where it touches the residual,
  bool is_folded;       // and whether that goes by way of a pole.
};

// The Kalman update of a Gaussian, in coordinates z where it is standard normal.
template <long K>
class Gain {
 public:
  Gain(const double* factor, const Line<K>& line) {
    multiply(line.slope, 3, k, factor, slope_);
    double precision[K * K];
    for (long a = 0; a < K * K; ++a) {
      precision[a] = a / K == a % K;
      for (long j = 0; j < 3; ++j) precision[a] += slope_[j * K + a / K] * slope_[j * K + a % K];
    }
    cholesky(precision, k, 1.0, root);
  }

  // From the residual at the Gaussian's mean: the posterior's z, then the residual there.
  // Their squares add up to the innovation's squared Mahalanobis length.
  void correct(const double* residual, double* result) const {
    for (long a = 0; a < K; ++a) {
      result[a] = -(slope_[a] * residual[0] + slope_[K + a] * residual[1] + slope_[2 * K + a] * residual[2]);
    }
    solve_lower(root, k, result);
    solve_upper(root, k, result);
    for (long j = 0; j < 3; ++j) result[K + j] = residual[j] + dot(slope_ + j * K, result, K);
  }

  // How much the log-likelihood varies across the Gaussian.
  double sharpness() const { return dot(slope_, slope_, 3 * K); }

  // The posterior's covariance, from the Gaussian's own factor.
  void narrow(const double* factor, double* covariance) const {
    double half[K * K];
    std::copy_n(factor, K * K, half);
    for (long a = 0; a < K; ++a) solve_lower(root, k, half + a * K);
    for (long a = 0; a < K * K; ++a) covariance[a] = dot(half + a / K * K, half + a % K * K, K);
  }

  double root[K * K];  // The Cholesky factor of the posterior's precision.

 private:
  static constexpr Fixed<K> k{};
  double slope_[3 * K];
};

// The likelihood component's residual, linearised where it and the component's Gaussian agree best (Gauss-Newton).
// It does not depend on `ignored`, a unit vector or zero. If `at` is given, it is linearised there.
template <long K>
Line<K> linearize(Component component, const LikelihoodComponent& term, const double* ignored,
                  const double* at = nullptr) {
  constexpr Fixed<K> k;
  double factor[K * K];
  cholesky(component.covariance, k, least_variance, factor);
  struct Guess {
    double y[K], felt[K], state[4];
    LikelihoodComponent::Residual residual;
    double cost;
  };
  const auto guess = [&](const double* y) {
    Guess result{};
    const double square = dot(y, y, K), inside = square > 3.9999 ? std::sqrt(3.9999 / square) : 1.0;
    double z[K], seen[3];
    for (long a = 0; a < K; ++a) z[a] = result.y[a] = inside * y[a];
    solve_lower(factor, k, z);
    reject(result.y, ignored, k, result.felt);
    embed(component.frame, k, result.felt, result.state);
    term.see(result.state, seen);
    result.residual = term.residual(seen);
    result.cost = dot(z, z, K) + result.residual.square();
    return result;
  };
  double y[K] = {}, anchor[4];
  Guess best = guess(at ? at : y);
  term.anchor(component.frame, false, anchor);
  chart(component.frame, k, anchor, false, y);
  if (const Guess anchored = guess(y); !at && anchored.cost < best.cost) best = anchored;

  Line<K> line;
  for (int round = 0;; ++round) {
    const double across = std::sqrt(1.0 - 0.25 * dot(best.felt, best.felt, K));
    double tangent[K + 1] = {}, step[K + 1], slope[3];
    for (long a = 0; a < K; ++a) {
      for (long j = 0; j <= K; ++j) tangent[j] += best.felt[a] * component.frame[(a + 1) * (K + 1) + j];
    }
    for (long a = 0; a < K; ++a) {
      for (long j = 0; j <= K; ++j) {
        const double bend = component.frame[j] + 0.25 * tangent[j] / across;
        step[j] = across * component.frame[(a + 1) * (K + 1) + j] - best.felt[a] * bend;
      }
      term.differentiate(best.state, step, best.residual.is_folded(), slope);
      for (long j = 0; j < 3; ++j) line.slope[j * K + a] = slope[j];
    }
    for (long j = 0; j < 3; ++j) {
      reject(line.slope + j * K, ignored, k, line.slope + j * K);
      line.offset[j] = best.residual.least()[j] - dot(line.slope + j * K, best.y, K);
    }
    std::copy_n(best.state, K + 1, line.state);
    line.is_folded = best.residual.is_folded();
    double corrected[K + 3];
    Gain<K>(factor, line).correct(line.offset, corrected);
    if (at || round == 40 || best.cost - dot(corrected, corrected, K + 3) < 0.02) return line;
    apply(factor, K, k, corrected, y);
    for (int halvings = 0;; ++halvings) {
      if (const Guess next = guess(y); next.cost < best.cost) {
        best = next;
        break;
      }
      if (halvings == 8) return line;
      for (long a = 0; a < K; ++a) y[a] = 0.5 * (y[a] + best.y[a]);
    }
  }
}

// The moments of the posterior of all the component's kernels under a linear residual.
template <long K>
struct Sketch {
  double mean[K], covariance[K * K];
  double log_evidence;
  double coarseness;  // The posterior's variance over that of one kernel's posterior, per axis.

  // `shares` gets each kernel's posterior probability.
  Sketch(Component component, const double* factor, const Line<K>& line, double log_scale, double* shares) {
    constexpr Fixed<K> k;
    const Gain<K> gain(factor, line);
    // The correction of the kernel at c is base + sum_a c_a columns_a.
    double base[K + 3], columns[K][K + 3], linear[K], quadratic[K * K], map[K * K];
    gain.correct(line.offset, base);
    for (long a = 0; a < K; ++a) {
      const double column[3] = {line.slope[a], line.slope[K + a], line.slope[2 * K + a]};
      gain.correct(column, columns[a]);
      linear[a] = dot(base, columns[a], K + 3);
      for (long b = 0; b < K; ++b) map[b * K + a] = (a == b) + dot(factor + b * K, columns[a], K);
    }
    for (long a = 0; a < K * K; ++a) quadratic[a] = 0.5 * dot(columns[a / K], columns[a % K], K + 3);
    Scratch exponents(component.count + padding);
    Columns centres(component.centres, component.count, k);
    vectorized([=, count = component.count, c = centres[0], exponent = &exponents[0]]() HRDF_INLINED {
#pragma GCC ivdep
      for (long i = 0; i < count; ++i) {
        double total = 0.0;
        for (long a = 0; a < K; ++a) {
          double slope = linear[a];
          for (long b = 0; b < K; ++b) slope += quadratic[a * K + b] * c[b * count + i];
          total -= slope * c[a * count + i];
        }
        exponent[i] = total;
      }
    });
    std::copy_n(component.weights, component.count, shares);
    log_evidence = weigh_by(exponents, shares, component.count) + log_scale - 0.5 * dot(base, base, K + 3) -
                   log_determinant(gain.root, k);

    double centre[K], scatter[K * K], own[K * K], root[K * K], inverse[K * K];
    centres.moments(shares, centre, scatter);
    for (long a = 0; a < K; ++a) mean[a] = dot(map + a * K, centre, K) + dot(factor + a * K, base, K);
    map_covariance(map, scatter, k, covariance);
    gain.narrow(factor, own);
    for (long a = 0; a < K * K; ++a) covariance[a] += own[a];
    cholesky(own, k, least_variance, root);
    invert_lower(root, k, inverse);
    map_covariance(inverse, covariance, k, own);
    coarseness = trace(own, k) / K;
  }
};

}  // namespace hrdf
