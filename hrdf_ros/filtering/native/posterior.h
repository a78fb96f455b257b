// Bayes' rule for one mode and one lobe, by quadrature on nodes placed where the posterior is.
#pragma once

#include "humps.h"
#include "nodes.h"

namespace hrdf {

// The mode's density, from those of its kernels that the measurement leaves any weight.
template <long K>
class Prior {
 public:
  Prior(Mode mode, const double* factor, const double* shares, const double* origin)
      : origin_(origin), kernels_(mode.count) {
    invert_lower(factor, k, whitening_);
    log_scale = -log_determinant(factor, k);
    double least;
    vectorized(
        [&]() HRDF_INLINED { least = 1e-3 * greatest_of(mode.count, [=](long i) HRDF_INLINED { return shares[i]; }); });
    // Without a branch to mispredict, an unwanted index is only overwritten.
    Room<int> wanted(mode.count);
    long count = 0;
    for (long i = 0; i < mode.count; ++i) {
      wanted[count] = int(i);
      count += !(shares[i] < least);
    }
    for (long j = 0; j < count; ++j) {
      double centre[K];
      whiten(mode.centres + wanted[j] * K, centre);
      kernels_.add(centre, mode.weights[wanted[j]]);
    }
  }

  void whiten(const double* y, double* whitened) const {
    double offset[K];
    for (long a = 0; a < K; ++a) offset[a] = y[a] - origin_[a];
    for (long a = 0; a < K; ++a) whitened[a] = dot(whitening_ + a * K, offset, a + 1);
  }

  // Multiply each factor * e^exponent by the density at its point, less `log_scale` and 2 pi.
  void scale(const double* whitened, long count, double* factors, double* exponents) {
    kernels_.scale(whitened, count, factors, exponents);
  }

  double log_scale;

 private:
  static constexpr Fixed<K> k{};
  const double* origin_;
  GaussSum<K> kernels_;
  double whitening_[K * K];
};

// Weigh the rule's nodes by prior and likelihood, and draw them again until they fit the result.
// Returns the log evidence, or `otherwise` if they never do: then the last proposal stands.
template <long K, class Nodes>
double integrate(const Nodes& nodes, Prior<K>& prior, Cloud rule, double otherwise, double* states, double* weights) {
  constexpr Fixed<K> k;
  Proposal<K> proposal = nodes.start;
  Scratch exponents(rule.count + padding), whitened(rule.count * K);
  for (int round = 0;; ++round) {
    for (long j = 0; j < rule.count; ++j) {
      const double* standard = rule.points + j * K;
      double node[K], y[K];
      for (long a = 0; a < K; ++a) node[a] = proposal.mean[a] + dot(proposal.factor + a * K, standard, K);
      const Scaled value = nodes.place(node, states + j * (K + 1), y);
      prior.whiten(y, whitened + j * K);
      weights[j] = rule.weights[j] * value.factor;
      exponents[j] = value.exponent + 0.5 * dot(standard, standard, K);
    }
    prior.scale(whitened, rule.count, weights, exponents);
    const double log_sum = weigh_by(exponents, weights, rule.count);
    if (!std::isfinite(log_sum)) break;
    double mean[K], covariance[K * K], root[K * K];
    moments_of(rule.points, weights, rule.count, k, mean, covariance);
    cholesky(covariance, k, 1e-12, root);
    const double moved = dot(mean, mean, K), thinnest = least_diagonal(root, k);
    const bool last = round == 6, fits = moved < 0.5 && thinnest > 0.75 && trace(covariance, k) < K + 0.8;
    if (fits || (last && thinnest > 0.15)) return log_sum + prior.log_scale + log_determinant(proposal.factor, k);
    if (last) break;
    // Weight that sits on a node or two says little of the width, least of all at the rim.
    const double doubt = 0.25 * dot(weights, weights, rule.count) * (1.0 + 0.25 * moved);
    for (long a = 0; a < K; ++a) covariance[a * K + a] += doubt;
    cholesky(covariance, k, 1e-12, root);
    const Proposal<K> before = proposal;
    for (long a = 0; a < K; ++a) proposal.mean[a] += dot(before.factor + a * K, mean, K);
    multiply(before.factor, K, k, root, proposal.factor);
  }
  std::copy_n(rule.weights, rule.count, weights);
  return otherwise;
}

enum class Verdict { weighed, negligible, coarse, coarse_and_broad };

struct Weighing {
  Verdict verdict;
  double log_evidence;
};

// Fill `states` and `weights` with the posterior, unless its log evidence is below `least` or it
// is more than `coarsest` times as wide as a kernel's, which the rule would not resolve.
template <long K>
Weighing weigh(Mode mode, const Lobe& lobe, Cloud rule, double least, double coarsest, double* states,
               double* weights) {
  double factor[K * K];
  cholesky(mode.kernel, Fixed<K>{}, least_variance, factor);
  Scratch shares(mode.count);
  double ignored[3] = {};
  if (lobe.view == Lobe::sight) TwistNodes::find_axis(mode, lobe, ignored);
  const Line<K> line = linearize<K>(mode, lobe, ignored);
  const Sketch<K> sketch(mode, factor, line, lobe.log_scale, shares);
  const double estimate = sketch.log_evidence;
  if (estimate < least) return {Verdict::negligible, estimate};
  if (sketch.coarseness > coarsest) {
    return {sketch.sharpness < 1.0 ? Verdict::coarse_and_broad : Verdict::coarse, estimate};
  }
  Prior<K> prior(mode, factor, shares, sketch.centre);
  if constexpr (K == 2) {
    if (lobe.shape == Lobe::angles) {
      if (const AngleNodes nodes(mode, lobe, line, sketch); nodes.suit()) {
        return {Verdict::weighed, integrate(nodes, prior, rule, estimate, states, weights)};
      }
    }
  } else if (const TwistNodes nodes(mode, lobe, ignored, sketch); nodes.suit()) {
    const double log_evidence = integrate(nodes, prior, rule, estimate, states, weights);
    nodes.finish(states, weights, rule.count);
    return {Verdict::weighed, log_evidence};
  }
  const TangentNodes<K> nodes(mode, lobe, sketch);
  return {Verdict::weighed, integrate(nodes, prior, rule, estimate, states, weights)};
}

// Bayes' rule on fixed nodes. Returns the log evidence.
inline double reweight(const Lobe& lobe, const double* states, double* weights, long count) {
  Scratch exponents(count + padding);
  for (long j = 0; j < count; ++j) {
    const Scaled value = lobe.density(states + j * (lobe.rank() + 1));
    weights[j] *= value.factor;
    exponents[j] = value.exponent;
  }
  return weigh_by(exponents, weights, count);
}

// Few nodes resolve a posterior up to this many times the variance of one of its kernels.
constexpr double coarsest = 3.0;

// Add the posterior's humps to `found`, with weights that sum to 1, and return the log evidence. If
// that is below `least`, nothing is added. Where the prior's kernels are finer than the nodes and
// the lobe is broad, the nodes are drawn from the kernels instead.
template <long K>
double quadrature(const Belief& belief, const Mode& mode, const Lobe& lobe, double least, int depth, Modes& found) {
  Cloud cloud;
  const auto weighed = [&](Cloud rule, double limit) {
    double *states = belief.arena.take(rule.count * (K + 1)), *weights = belief.arena.take(rule.count);
    cloud = {states, weights, rule.count, K + 1};
    return weigh<K>(mode, lobe, rule, std::exchange(least, -INFINITY), limit, states, weights);
  };
  auto [verdict, log_evidence] = weighed(belief.proposal, coarsest);
  if (verdict == Verdict::negligible) return log_evidence;
  if (verdict == Verdict::coarse) log_evidence = weighed(belief.fine, INFINITY).log_evidence;
  if (verdict == Verdict::coarse_and_broad) {
    cloud = expanded(belief, Fixed<K>{}, mode, belief.kernel);
    log_evidence = reweight(lobe, cloud.points, const_cast<double*>(cloud.weights), cloud.count);
  }
  split(belief, Fixed<K>{}, 1.0, cloud, mode.frame, depth, found);
  return log_evidence;
}

}  // namespace hrdf
