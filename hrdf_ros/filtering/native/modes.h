// From clouds to modes and back.
#pragma once

#include "../../sphere/native/solver.h"
#include "chart.h"

namespace hrdf {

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

// Give nodes zero mean and unit covariance. False if they lie nearly in a plane.
template <class R>
bool standardize(double* nodes, const double* weights, long count, R k) {
  Scratch mean(k), covariance(k * k), factor(k * k);
  moments_of(nodes, weights, count, k, mean, covariance);
  cholesky(covariance, k, 1e-12, factor);
  if (!(least_diagonal(factor, k) > 0.05)) return false;
  for (double* node = nodes; node < nodes + count * k; node += k) {
    for (long a = 0; a < k; ++a) node[a] -= mean[a];
    solve_lower(factor, k, node);
  }
  return true;
}

// By so many rounds of the power method.
template <class R>
void longest_axis(const double* covariance, R k, int rounds, double* axis) {
  Scratch next(k);
  std::fill_n(axis, long(k), 0.0);
  long longest = 0;
  for (long a = 1; a < k; ++a) {
    if (covariance[a * k + a] > covariance[longest * k + longest]) longest = a;
  }
  axis[longest] = 1.0;
  const double scale = 1.0 / trace(covariance, k);
  for (int round = 0; round < rounds; ++round) {
    apply(covariance, k, k, axis, next);
    for (long a = 0; a < k; ++a) axis[a] = scale * next[a];
  }
  normalize(axis, k);
}

// Kurtosis - skewness^2 - 1 along the longest axis of centred rows: 2 for a Gaussian, 0.8 for a
// uniform strip, 0 for two points.
template <class R>
double humps_of(Cloud rows, R k, const double* covariance) {
  Scratch axis(k);
  longest_axis(covariance, k, 6, axis);
  double second = 0.0, third = 0.0, fourth = 0.0;
  for (long i = 0; i < rows.count; ++i) {
    const double along = dot(rows.points + i * k, axis, k), term = rows.weights[i] * along * along;
    second += term;
    third += term * along;
    fourth += term * along * along;
  }
  if (!(second > 100.0 * least_variance)) return 2.0;
  return (fourth - third * third / second) / (second * second) - 1.0;
}

struct Shape {
  double flatness;  // 0 for a Gaussian, 1 for a shell, negative for heavy tails.
  double skew;
};

template <class R>
Shape shape_of(Cloud whitened, R k) {
  Zeros skew(k);
  double kurtosis = 0.0;
  for (long i = 0; i < whitened.count; ++i) {
    const double* row = whitened.points + i * k;
    const double square = dot(row, row, k), term = whitened.weights[i] * square;
    kurtosis += term * square;
    for (long a = 0; a < k; ++a) skew[a] += term * row[a];
  }
  return {(k * (k + 2.0) - kurtosis) / (2.0 * k), std::sqrt(dot(skew, skew, k))};
}

// The share of a cloud's covariance that its centres should carry; the kernel takes the rest.
// Even the reapproximation of a Gaussian is flatter than one, and a belief that is too flat narrows
// too little at every later update. So the centres get as much as the cloud's own shape calls for,
// and a shape that is only theirs fades from step to step.
inline double kept_share(Shape cloud, Shape gaussian) {
  const double artefact = std::max(gaussian.flatness, 0.01);
  // Only many points can show heavy tails.
  const double excess = artefact < 0.3 ? std::abs(cloud.flatness) : std::max(cloud.flatness, 0.0);
  return (0.6 * std::sqrt(excess) + 0.25 * cloud.skew) / std::sqrt(artefact) - 0.05;
}

// Centres with less of the covariance change a mode's skewness and kurtosis by under 0.01.
constexpr double least_kept = 0.04;

// Pool the whitened rows that share a small cell, in place, and return how many are left. A few
// centres cannot tell the difference, and HDMR's cost is in proportion to the rows.
template <class R>
long pool_cells(double* rows, const double* weights, long count, R k, double* pooled) {
  const long side = k == 2 ? 16 : 8, cells = k == 2 ? side * side : side * side * side;
  Zeros sums(cells * (k + 1));
  for (long i = 0; i < count; ++i) {
    long cell = 0;
    for (long a = 0; a < k; ++a)
      cell = cell * side + long(std::clamp(side * (rows[i * k + a] / 6.0 + 0.5), 0.0, side - 1.0));
    for (long a = 0; a < k; ++a) sums[cell * (k + 1) + a] += weights[i] * rows[i * k + a];
    sums[cell * (k + 1) + k] += weights[i];
  }
  long left = 0;
  for (const double* sum = sums; sum < sums + cells * (k + 1); sum += k + 1) {
    if (!(sum[k] > 0.0)) continue;
    for (long a = 0; a < k; ++a) rows[left * k + a] = sum[a] / sum[k];
    pooled[left++] = sum[k];
  }
  return left;
}

// Give a mode the shape of a cloud whose moments it has, and whose `coordinates` in its chart are
// spent. It comes with its weights, and with HDMR's points for a standard normal as its centres.
// Where the cloud is Gaussian, the count becomes 1.
template <class R>
void condense(Cloud cloud, R k, double* coordinates, double smoothing, Mode& mode) {
  Scratch factor(k * k), whitening(k * k), row(k), nodes(mode.count * k), pooled(cloud.count);
  Cloud rows{coordinates, cloud.weights, cloud.count, k};
  cholesky(mode.covariance, k, least_variance, factor);
  invert_lower(factor, k, whitening);
  for (long i = 0; i < cloud.count; ++i) {
    apply(whitening, k, k, coordinates + i * k, row);
    std::copy_n(&row[0], long(k), coordinates + i * k);
  }
  const Shape start = shape_of({mode.centres, mode.weights, mode.count, k}, k);
  const double wanted = kept_share(shape_of(rows, k), start);
  if (!(wanted > least_kept)) return void(mode.count = 1);
  const double kept = std::min(1.0 - smoothing, wanted);
  std::copy_n(mode.centres, mode.count * k, &nodes[0]);
  if (k <= 3 && mode.count <= 8 && cloud.count > 150) {
    rows = {coordinates, pooled, pool_cells(coordinates, cloud.weights, cloud.count, k, pooled), k};
  }
  reduce(rows, k, nodes, mode.count, mode.count <= 8 ? 2 : 8);
  if (!standardize(nodes, mode.weights, mode.count, k)) std::copy_n(mode.centres, mode.count * k, &nodes[0]);
  for (long a = 0; a < k * k; ++a) {
    factor[a] *= std::sqrt(kept);
    mode.kernel[a] = (1.0 - kept) * mode.covariance[a];
  }
  for (long i = 0; i < mode.count; ++i) apply(factor, k, k, nodes + i * k, mode.centres + i * k);
}

// The mode's centres as unit vectors, stretched to carry its whole covariance.
template <class R>
void support(Mode mode, R k, double* points) {
  Scratch covariance(k * k), own(k * k), whole(k * k), row(k), stretched(k);
  moments_of(mode.centres, mode.weights, mode.count, k, row, covariance);
  cholesky(covariance, k, 1e-300, own);
  cholesky(mode.covariance, k, least_variance, whole);
  for (long i = 0; i < mode.count; ++i) {
    std::copy_n(mode.centres + i * k, long(k), &row[0]);
    solve_lower(own, k, row);
    apply(whole, k, k, row, stretched);
    embed(mode.frame, k, stretched, points + i * (k + 1));
  }
}

// Replace each kernel with a rule's nodes.
template <class R>
void expand(Mode mode, R k, Cloud rule, double* points, double* weights) {
  Scratch factor(k * k), offset(k), node(k);
  cholesky(mode.kernel, k, least_variance, factor);
  for (long j = 0; j < rule.count; ++j) {
    apply(factor, k, k, rule[j], offset);
    for (long i = 0; i < mode.count; ++i) {
      for (long a = 0; a < k; ++a) node[a] = mode.centres[i * k + a] + offset[a];
      embed(mode.frame, k, node, points + (i * rule.count + j) * (k + 1));
      weights[i * rule.count + j] = mode.weights[i] * rule.weights[j];
    }
  }
}

struct Likeness {
  double apart;  // The squared Mahalanobis distance of the means, by the mode that finds it less.
  double loss;   // Runnalls' bound on the nats that merging the two loses.
};

template <class R>
Likeness compare(Mode first, Mode second, R k, double second_share, bool symmetric) {
  Scratch offset(k), turn(k * k), other(k * k), factor(k * k), row(k);
  chart(first.frame, k, second.frame, symmetric, offset);
  const double wider = std::max(trace(first.covariance, k), trace(second.covariance, k));
  if (dot(offset, offset, k) > 25.0 * wider) return {INFINITY, INFINITY};
  relate(first.frame, second.frame, k, symmetric, offset, turn);
  map_covariance(turn, second.covariance, k, other);
  Likeness result{INFINITY, 0.0};
  const auto measure = [&](const double* covariance, double share) {
    cholesky(covariance, k, least_variance, factor);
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
  cholesky(other, k, least_variance, factor);
  result.loss += log_determinant(factor, k);
  return result;
}

}  // namespace hrdf
