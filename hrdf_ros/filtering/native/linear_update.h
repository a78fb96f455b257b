// A likelihood component as a Gaussian in a component's chart, and the Kalman update that it gives. Where the terms
// that this leaves out are bounded, it stands in for the quadrature.
#pragma once

#include "gauss_newton.h"

namespace hrdf {

// The chart bends by a 24th of a squared length. These keep that below 1%.
constexpr double farthest_square = 0.15, widest_trace = 0.03;
// The second-order term of a whitened angle over the posterior, times that angle. It changes the
// posterior's mean and width by less than half of this share of a standard deviation.
constexpr double greatest_bend = 0.08;

// The axis, in a quaternion's chart, of the twist about a known direction whose sight was measured.
inline void twist_axis(const Component& component, const LikelihoodComponent& term, double* axis) {
  double velocity[4];
  multiply_quaternions(term.reference, component.frame, velocity);
  apply(component.frame + 4, 3, Fixed<4>{}, velocity, axis);
}

// That axis if a component can be read as a narrow swing followed by a twist, and otherwise zero.
inline void unseen_axis(const Component& component, const LikelihoodComponent& term, double* axis) {
  double projection[9], swing[9];
  twist_axis(component, term, axis);
  for (int a = 0; a < 9; ++a) projection[a] = (a % 4 == 0) - axis[a / 3] * axis[a % 3];
  map_covariance(projection, component.covariance, Fixed<3>{}, swing);
  const double sum = trace(swing, 3);
  if (sum > 0.02 || dot(swing, swing, 9) > 0.9 * sum * sum) std::fill_n(axis, 3, 0.0);
}

template <long K>
struct LinearUpdate {
  // A direction that the likelihood component does not see must not seem to turn as the mean moves, or a little of
  // it would be learned at each update. So the chart's axes follow the mean without a twist; or
  // keep their directions in the world; or stay east and north of the sensor.
  bool keeps_world_axes = false;
  Meridian meridian;
  Line<K> line{};
  long rows;
  double log_scale;

  double mean[K], covariance[K * K], log_evidence;  // Of the posterior of the component's Gaussian.
  double nis, spread;  // The innovation's squared Mahalanobis length; its variance over the noise's.
  bool is_exact;

  LinearUpdate(const Component& component, const LikelihoodComponent& term, const double* at = nullptr)
      : meridian(component, term), rows(term.rows()), log_scale(term.log_scale) {
    double twist[3] = {};
    if (K == 3 && term.view == LikelihoodComponent::sight) unseen_axis(component, term, twist);
    keeps_world_axes = dot(twist, twist, 3) > 0.0;
    if (term.is_round()) {
      const double square = aim(component, term);
      fuse(component);
      is_exact = K == 2 ? square < farthest_square && width(twist) < widest_trace
                        : 4.0 * square < farthest_square && 16.0 * width(twist) < widest_trace;
      return;
    }
    if (meridian.holds) {
      line.offset[0] = term.whitening[0] * wrap(meridian.azimuth - term.measured[0]);
      for (long a = 0; a < 2; ++a) line.slope[a] = term.whitening[0] * meridian.east[a];
      fuse(component);
      is_exact = true;
      return;
    }
    line = linearize<K>(component, term, twist, at);
    if (line.is_folded) log_scale += std::log(term.fold_weight());
    fuse(component);
    const double scale = K == 2 ? 1.0 : 4.0, variance = scale * width(twist);
    is_exact = !line.is_folded && variance < widest_trace && scale * dot(mean, mean, K) < farthest_square;
    if (term.view == LikelihoodComponent::turn) return;
    double seen[3];
    term.see(line.state, seen);
    if (term.shape == LikelihoodComponent::cone || term.shape == LikelihoodComponent::cosine) {
      // An angle's second derivative is its cotangent. The far side of the cone must be out of the prior's reach.
      const double sine = std::sqrt(dot(seen + 1, seen + 1, 2)), prior = scale * trace(component.covariance, k);
      const double bend =
          variance * std::abs(seen[0]) * term.whitening[0] / (term.shape == LikelihoodComponent::cone ? sine : 1.0);
      is_exact = is_exact && bend * std::sqrt(1.0 + nis) < greatest_bend && (K == 3 || 8.0 * prior < sine * sine);
      return;
    }
    // An azimuth's second derivative is sin(elevation) / cos(elevation)^2, and an elevation's less.
    const double bend =
        variance * (std::abs(seen[2]) + std::sqrt(variance)) * std::sqrt(dot(term.whitening, term.whitening, 9) / rows);
    is_exact = is_exact && bend * std::sqrt(1.0 + nis) < greatest_bend * dot(seen, seen, 2);
  }

  // Move a frame to an offset in its chart.
  void carry(Component& component, const double* offset) const {
    if (meridian.holds) return meridian.carry(component, offset);
    if (K == 2 || !keeps_world_axes) return move_frame(component, offset);
    const double inverse[4] = {-component.frame[0], -component.frame[1], -component.frame[2], component.frame[3]},
                 rest[3] = {};
    double moved[4], body[4];
    embed(component.frame, k, offset, moved);
    multiply_quaternions(inverse, moved, body);
    for (double* row = component.frame; row < component.frame + 16; row += 4) {
      multiply_quaternions(row, body, moved);
      std::copy_n(moved, 4, row);
    }
    move_frame(component, rest);  // It makes the frame orthonormal again.
  }

 private:
  static constexpr Fixed<K> k{};

  // The posterior's variance, less that about a twist's axis.
  double width(const double* twist) const {
    double image[K];
    apply(covariance, K, k, twist, image);
    return trace(covariance, k) - dot(twist, image, K);
  }

  // A round likelihood component is as round in the chart, about the nearest state that explains it.
  double aim(const Component& component, const LikelihoodComponent& term) {
    double state[4], y[K];
    term.anchor(component.frame, false, state);
    chart(component.frame, k, state, false, y);
    if constexpr (K == 2) {
      line.slope[0] = line.slope[3] = term.whitening[0];
    } else {
      double axis[3];
      twist_axis(component, term, axis);
      const double other[3] = {double(std::abs(axis[0]) < 0.5), double(std::abs(axis[0]) >= 0.5), 0.0};
      cross(axis, other, line.slope);
      normalize(line.slope, 3);
      cross(axis, line.slope, line.slope + 3);
      for (double& entry : line.slope) entry *= 2.0 * term.whitening[0];
    }
    for (long j = 0; j < 2; ++j) line.offset[j] = -dot(line.slope + j * K, y, K);
    return dot(y, y, K);
  }

  void fuse(const Component& component) {
    double factor[K * K], corrected[K + 3];
    cholesky(component.covariance, k, least_variance, factor);
    const Gain<K> gain(factor, line);
    gain.correct(line.offset, corrected);
    apply(factor, K, k, corrected, mean);
    gain.narrow(factor, covariance);
    nis = dot(corrected, corrected, K + 3);
    spread = 1.0 + gain.sharpness() / rows;
    log_evidence = log_scale - 0.5 * nis - log_determinant(gain.root, k);
  }
};

// A bearing's likelihood narrows towards its sensor's pole, which would take hundreds of splits. In azimuth and
// elevation it is still a Gaussian, so nodes there give the posterior's moments at once. This corrects a linearised
// update's `mean`, `covariance` and `log_evidence`; it is false if the prior, not the sensor, decides the azimuth.
inline bool integrate_bearing(const double* frame, const LikelihoodComponent& term, const LinearUpdate<2>& update,
                              double* mean, double* covariance, double& log_evidence) {
  constexpr Fixed<2> k;
  constexpr int across = 3, along = 10;
  constexpr double spacing = 0.8, gauss_hermite = 1.7320508075688772;
  if (term.shape != LikelihoodComponent::angles) return false;
  const double *slope = update.line.slope, *w = term.whitening,
               unwhitening[4] = {1.0 / w[0], 0.0, -w[3] / (w[0] * w[4]), 1.0 / w[4]};
  double residual[2], middle[2], spread[4], factor[4], whitening[4];
  map_covariance(slope, covariance, k, spread);
  if (spread[0] < 0.3 || unwhitening[0] > 0.7 || unwhitening[3] > 0.7) return false;
  map_covariance(unwhitening, spread, k, spread);
  if (spread[1] * spread[1] > 0.25 * spread[0] * spread[3]) return false;
  for (long a = 0; a < 2; ++a) residual[a] = update.line.offset[a] + dot(slope + 2 * a, mean, 2);
  apply(unwhitening, 2, k, residual, middle);
  cholesky(covariance, k, least_variance, factor);
  invert_lower(factor, k, whitening);
  const double width = std::sqrt(spread[0]);
  double height = std::sqrt(spread[3]), correction, errors[across], aheads[across][3], rises[along];
  double points[2 * across * along], weights[across * along], exponents[across * along + padding];
  for (int i = 0; i < across; ++i) {
    errors[i] = middle[0] + (i - 1) * gauss_hermite * width;
    const double ahead = std::cos(term.measured[0] + errors[i]), left = std::sin(term.measured[0] + errors[i]);
    for (int j = 0; j < 3; ++j) aheads[i][j] = ahead * term.matrix[j] + left * term.matrix[3 + j];
  }
  for (int round = 0;; ++round) {
    for (int j = 0, n = 0; j < along; ++j) {
      const double rise = rises[j] = middle[1] + (j - 0.5 * (along - 1)) * spacing * height;
      const double level = std::cos(term.measured[1] + rise), up = std::sin(term.measured[1] + rise);
      for (int i = 0; i < across; ++i, ++n) {
        double state[3], *y = points + 2 * n, z[2], line[2];
        for (int a = 0; a < 3; ++a) state[a] = level * aheads[i][a] + up * term.matrix[6 + a];
        chart(frame, k, state, false, y);
        const double gap[2] = {y[0] - mean[0], y[1] - mean[1]},
                     own[2] = {w[0] * errors[i], w[3] * errors[i] + w[4] * rise};
        apply(whitening, 2, k, gap, z);
        for (long a = 0; a < 2; ++a) line[a] = update.line.offset[a] + dot(slope + 2 * a, y, 2);
        // The prior is the linearised posterior over the linearised likelihood.
        exponents[n] = 0.5 * (dot(line, line, 2) - dot(z, z, 2) - dot(own, own, 2)) + 1.5 * (i != 1);
        weights[n] = (i == 1 ? 2.0 / 3.0 : 1.0 / 6.0) * (level < 0.0 ? -level * term.fold_weight() : level);
      }
    }
    const double scale = spacing * width * height / (std::sqrt(2.0 * pi) * factor[0] * factor[3]);
    correction = weigh_by(exponents, weights, across * along) + std::log(scale) + term.log_scale - update.log_scale;
    double moved = 0.0, square = 0.0;
    for (int n = 0; n < across * along; ++n) {
      const double gap = rises[n / across] - middle[1];
      moved += weights[n] * gap, square += weights[n] * gap * gap;
    }
    if (std::abs(moved) < height) break;
    if (round == 3) return false;
    // The pole has cut the elevations off, so the nodes are laid again on what is left.
    middle[1] += moved, height = std::sqrt(square - moved * moved + 0.1 * height * height);
  }
  if (!std::isfinite(correction)) return false;
  moments_of(points, weights, across * along, k, mean, covariance);
  log_evidence += correction;
  return true;
}

}  // namespace hrdf
