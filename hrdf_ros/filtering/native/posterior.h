// Bayes' rule for one mode and one lobe, by quadrature on nodes placed where the posterior is.
#pragma once

#include "linear.h"

namespace hrdf {

// A Gaussian from which nodes are drawn.
template <long K>
struct Proposal {
  double mean[K], factor[K * K];
};

// Nodes in a chart about the posterior itself, where that is least distorted.
template <long K>
class TangentNodes {
 public:
  TangentNodes(Mode mode, const Lobe& lobe, const Sketch<K>& sketch) : lobe_(lobe) {
    shift(mode.frame, k, sketch.mean, frame_);
    // Away from its centre, the prior's chart shortens the radial direction and stretches the rest.
    const double across = std::sqrt(std::max(1.0 - 0.25 * dot(sketch.mean, sketch.mean, K), 2.5e-5));
    double map[K * K], covariance[K * K];
    for (long a = 0; a < K * K; ++a) {
      map[a] = across * (a / K == a % K) + 0.25 * sketch.mean[a / K] * sketch.mean[a % K] / across;
    }
    map_covariance(map, sketch.covariance, k, covariance);
    const double room = std::min(1.0, 1.5 / trace(covariance, k));  // The chart ends at |y| = 2.
    for (double& entry : covariance) entry *= room;
    cholesky(covariance, k, 0.01 * least_variance, start.factor);
  }

  // The node's state, and its likelihood times the area that it stands for.
  Scaled place(const double* node, double* state) const {
    embed(frame_, k, node, state);
    const Scaled value = lobe_.density(state);
    return {dot(node, node, K) < 4.0 ? value.factor * area(node, k) : 0.0, value.exponent};
  }

  Proposal<K> start{};

 private:
  static constexpr Fixed<K> k{};
  const Lobe& lobe_;
  double frame_[(K + 1) * (K + 1)];
};

// Nodes in a bearing's whitened azimuth and elevation. Near a pole its likelihood is a thin wedge
// on the sphere, but here it is still a Gaussian.
class AngleNodes {
 public:
  AngleNodes(const Lobe& lobe, const Line<2>& line, const Sketch<2>& sketch) : lobe_(lobe) {
    for (long j = 0; j < 2; ++j) start.mean[j] = line.offset[j] + dot(line.slope + 2 * j, sketch.mean, 2);
    map_covariance(line.slope, sketch.covariance, Fixed<2>{}, covariance_);
    cholesky(covariance_, Fixed<2>{}, 1e-30, start.factor);
    azimuth_ = 1.0 / lobe.whitening[0];
    elevation_ = 1.0 / lobe.whitening[4];
  }

  // Whether the sensor, and not the prior, gives the posterior its shape.
  bool suit() const {
    const double to_pole = std::abs(std::cos(elevation_at(start.mean)));
    const bool near_pole = to_pole < 8.0 * elevation_ * std::sqrt(covariance_[3]);
    return azimuth_ < 0.7 && elevation_ < 0.7 && covariance_[0] > 0.3 && (covariance_[3] > 0.3 || near_pole);
  }

  Scaled place(const double* node, double* state) const {
    const double azimuth = lobe_.measured[0] + azimuth_ * node[0], elevation = elevation_at(node);
    const double level = std::cos(elevation);
    const double seen[3] = {level * std::cos(azimuth), level * std::sin(azimuth), std::sin(elevation)};
    lobe_.unsee(seen, state);
    const double width = level < 0.0 ? -level * lobe_.fold_weight() : level;
    return {width * azimuth_ * elevation_, lobe_.log_scale - 0.5 * dot(node, node, 2)};
  }

  Proposal<2> start;

 private:
  double elevation_at(const double* node) const {
    return lobe_.measured[1] + elevation_ * (node[1] - lobe_.whitening[3] * azimuth_ * node[0]);
  }

  const Lobe& lobe_;
  double covariance_[4], azimuth_, elevation_;  // The last two are standard deviations.
};

// The mode's density, from those of its kernels that the measurement leaves any weight.
template <long K>
class Prior {
 public:
  Prior(Mode mode, const double* factor, const double* shares)
      : frame_(mode.frame), centres_(mode.count * K), weights_(mode.count) {
    invert_lower(factor, k, whitening_);
    log_scale = -log_determinant(factor, k);
    const double least = 3e-4 * *std::max_element(shares, shares + mode.count);
    for (long i = 0; i < mode.count; ++i) {
      apply(whitening_, K, k, mode.centres + i * K, centres_ + count_ * K);
      weights_[count_] = mode.weights[i];
      count_ += !(shares[i] < least);
    }
  }

  // Multiply each factor * e^exponent by the density at its state, less `log_scale` and 2 pi.
  void scale(const double* states, long count, double* factors, double* exponents) {
    Scratch queries(count * K);
    for (long j = 0; j < count; ++j) {
      double y[K];
      chart(frame_, k, states + j * (K + 1), false, y);
      apply(whitening_, K, k, y, queries + j * K);
      if (K > 2) factors[j] /= area(y, k);
    }
    gauss_transform<K>({centres_, weights_, count_, K}, queries, count, factors, exponents);
  }

  double log_scale;

 private:
  static constexpr Fixed<K> k{};
  const double* frame_;
  Scratch centres_, weights_;
  double whitening_[K * K];
  long count_ = 0;
};

// Weigh the rule's nodes by prior and likelihood, and draw them again until they fit the result.
// Returns the log evidence, or `otherwise` if they never do: then the last proposal stands.
template <long K, class Nodes>
double integrate(const Nodes& nodes, Prior<K>& prior, Cloud rule, double otherwise, double* states,
                 double* weights) {
  constexpr Fixed<K> k;
  Proposal<K> proposal = nodes.start;
  Scratch exponents(rule.count + padding);
  for (int round = 0;; ++round) {
    for (long j = 0; j < rule.count; ++j) {
      const double* standard = rule.points + j * K;
      double node[K];
      for (long a = 0; a < K; ++a) node[a] = proposal.mean[a] + dot(proposal.factor + a * K, standard, K);
      const Scaled value = nodes.place(node, states + j * (K + 1));
      weights[j] = rule.weights[j] * value.factor;
      exponents[j] = value.exponent + 0.5 * dot(standard, standard, K);
    }
    prior.scale(states, rule.count, weights, exponents);
    const double log_sum = weigh_by(exponents, weights, rule.count);
    if (!std::isfinite(log_sum)) break;
    double mean[K], covariance[K * K], root[K * K];
    mean_of(rule.points, weights, rule.count, k, mean);
    covariance_of(rule.points, weights, rule.count, k, mean, covariance);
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

// As in update.py.
enum class Verdict { weighed, negligible, coarse, coarse_and_broad };

struct Weighing {
  Verdict verdict;
  double log_evidence;
};

// Fill `states` and `weights` with the posterior, unless its log evidence is below `least` or it
// is more than `coarsest` times as wide as a kernel's, which the rule would not resolve.
template <long K>
Weighing weigh(Mode mode, const Lobe& lobe, Cloud rule, double least, double coarsest,
               double* states, double* weights) {
  double factor[K * K];
  cholesky(mode.kernel, Fixed<K>{}, least_variance, factor);
  Scratch shares(mode.count);
  const Line<K> line = linearize<K>(mode, lobe);
  const Sketch<K> sketch(mode, factor, line, lobe.log_scale, shares);
  const double estimate = sketch.log_evidence;
  if (estimate < least) return {Verdict::negligible, estimate};
  if (sketch.coarseness > coarsest) {
    return {sketch.sharpness < 1.0 ? Verdict::coarse_and_broad : Verdict::coarse, estimate};
  }
  Prior<K> prior(mode, factor, shares);
  if constexpr (K == 2) {
    if (lobe.shape == Lobe::angles) {
      if (const AngleNodes nodes(lobe, line, sketch); nodes.suit()) {
        return {Verdict::weighed, integrate(nodes, prior, rule, estimate, states, weights)};
      }
    }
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

}  // namespace hrdf
