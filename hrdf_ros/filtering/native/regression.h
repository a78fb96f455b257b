// What happens to a component's position carries over to the linear state of each model, by regression.
#pragma once

#include "gaussians.h"
#include "imm_update.h"

namespace hrdf {

// A model whose mean squared distance per axis exceeds this, in units of its component's, reaches beyond the nodes.
constexpr double wide_model = 2.5;
// It then gets nodes of its own, if it has at least this share of the whole belief.
constexpr double least_wide_model = 1e-6;

template <long K>
class Regression {
 public:
  // `seen` is the position that the sensor sees, and `envelope` its covariance over all models.
  Regression(const Belief& belief, const Component& component, const Linear& seen, const double* envelope)
      : belief_(belief), component_(component) {
    cholesky(envelope, k, least_variance, factor_);
    invert_lower(factor_, k, whitening_);
    each_block(belief, component, [&](ModelBlock block, long) { projections_.emplace_back(belief, block, seen); });
  }

  // Call `take(model, probability, mean, covariance)` for the models that reach beyond the envelope.
  template <class Take>
  void each_wide(Take take) const {
    each_model([&](long model, double probability, const double* mean, const double* covariance) {
      if (is_wide(whitened(mean, covariance))) take(model, probability, mean, covariance);
    });
  }

  // The component with each model cut to the piece of its own Gaussian that `part` is of the envelope.
  Component piece(const Gaussian& part) const {
    Component result = belief_.own(component_);
    const Moments standard = whitened(part.mean, part.covariance);
    each_model([&](long model, double, const double* mean, const double* covariance) {
      double factor[K * K];
      cholesky(covariance, k, least_variance, factor);
      Moments own = mapped(factor, standard.mean, standard.covariance);
      for (long a = 0; a < K; ++a) own.mean[a] += mean[a];
      set(result, model, own.mean, own.covariance);
    });
    recentre(result);
    return result;
  }

  // Multiply each model by the ratio of a posterior to the envelope, as expectation propagation does. The models in
  // `wide` have posteriors of their own, and give this one a `share` of their weights. Returns the log weight.
  double update(Component& result, const Gaussian& posterior, const Gaussians& wide, double share) const {
    Quad *factors = quads(belief_, belief_.blocks()), *exponents = quads(belief_, belief_.blocks());
    const Moments standard = whitened(posterior.mean, posterior.covariance);
    const Information site(standard);
    auto next = wide.begin();
    each_model([&](long model, double probability, const double* mean, const double* covariance) {
      double log_weight = std::log(posterior.weight);
      if (next != wide.end() && next->index == model) {
        log_weight = std::log(next->weight * share / probability + 1e-300);
        if (next->weight > 1e-200) set(result, model, next->mean, next->covariance);
        ++next;
      } else if (const Moments own = whitened(mean, covariance); !is_wide(own)) {
        Information product(own);
        for (long a = 0; a < K * K; ++a) product.precision[a] += site.precision[a] - (a / K == a % K);
        for (long a = 0; a < K; ++a) product.vector[a] += site.vector[a];
        Moments after;
        double log_scale = product.solve(after);
        // The ratio holds only where the nodes were.
        const double gap = std::min(dot(after.mean, after.mean, K), squared_distance(after.mean, standard.mean, K));
        if (!(gap + trace(after.covariance, k) < 2.0 * wide_model * K)) log_scale = NAN;
        after = mapped(factor_, after.mean, after.covariance);
        // A ratio that is too convex for this model leaves it the posterior itself.
        if (std::isfinite(log_scale)) log_weight += log_scale - product.log_scale - site.log_scale;
        std::isfinite(log_scale) ? set(result, model, after.mean, after.covariance)
                                 : set(result, model, posterior.mean, posterior.covariance);
      }
      factors[model / 4][model % 4] = 1.0, exponents[model / 4][model % 4] = log_weight;
    });
    return reweigh(belief_, result, factors, exponents);
  }

  // Move a component's chart to the mean of its models.
  void recentre(Component& component) const {
    double offset[K], map[K * K];
    centre(belief_, component, offset);
    move_frame(component, offset);
    if (dot(offset, offset, K) > 0.01) {
      recentring(offset, k, false, map);
      std::fill_n(offset, K, 0.0);
      rechart(belief_, component, offset, map);
      map_covariance(map, component.covariance, k, component.covariance);
    }
    belief_.make_gaussian(component);
  }

 private:
  static constexpr Fixed<K> k{};

  struct Moments {
    double mean[K], covariance[K * K];
  };

  // A Gaussian as exp(vector.y - y' precision y / 2), whose integral is e^log_scale but for powers of 2 pi.
  struct Information {
    double vector[K], precision[K * K], log_scale;

    explicit Information(const Moments& moments) {
      log_scale = invert(moments.covariance, moments.mean, precision, vector, least_variance);
      log_scale += 0.5 * dot(vector, moments.mean, K);
    }

    // Back to moments. Returns the log of the integral.
    double solve(Moments& moments) const {
      const double log_root = invert(precision, vector, moments.covariance, moments.mean, 1e-6);
      return 0.5 * dot(vector, moments.mean, K) - log_root;
    }

    // Returns half the matrix's log determinant.
    static double invert(const double* matrix, const double* vector, double* inverse, double* image, double floor) {
      double factor[K * K], half[K * K];
      cholesky(matrix, k, floor, factor);
      invert_lower(factor, k, half);
      for (long a = 0; a < K * K; ++a) {
        inverse[a] = 0.0;
        for (long i = 0; i < K; ++i) inverse[a] += half[i * K + a / K] * half[i * K + a % K];
      }
      apply(inverse, K, k, vector, image);
      return log_determinant(factor, k);
    }
  };

  static Moments mapped(const double* map, const double* mean, const double* covariance) {
    Moments result;
    apply(map, K, k, mean, result.mean);
    map_covariance(map, covariance, k, result.covariance);
    return result;
  }

  Moments whitened(const double* mean, const double* covariance) const { return mapped(whitening_, mean, covariance); }

  static bool is_wide(const Moments& own) {
    return trace(own.covariance, k) + dot(own.mean, own.mean, K) > wide_model * K;
  }

  template <class Take>
  void each_model(Take take) const {
    for (long model = 0; model < 4 * belief_.blocks(); ++model) {
      double mean[K], covariance[K * K];
      projections_[model / 4].get(model % 4, mean, covariance);
      take(model, ModelBlock(belief_, component_, model / 4).probability[model % 4], mean, covariance);
    }
  }

  void set(const Component& result, long model, const double* mean, const double* covariance) const {
    const long index = model / 4;
    projections_[index].carry_over(ModelBlock(belief_, component_, index), ModelBlock(belief_, result, index),
                                   model % 4, mean, covariance);
  }

  const Belief& belief_;
  const Component& component_;
  double factor_[K * K], whitening_[K * K];
  std::vector<Projection<K>> projections_;
};

}  // namespace hrdf
