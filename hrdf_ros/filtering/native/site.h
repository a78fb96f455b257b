// A lobe as a Gaussian in a mode's chart, and the Kalman update that it gives. Where the terms that
// this leaves out are bounded, it stands in for the quadrature.
#pragma once

#include "bank.h"
#include "nodes.h"

namespace hrdf {

// The chart bends by a 24th of a squared length. These keep that below 1%.
constexpr double farthest_square = 0.15, widest_trace = 0.03;
// The second-order term of a whitened angle over the posterior, times that angle. It changes the
// posterior's mean and width by less than half of this share of a standard deviation.
constexpr double greatest_bend = 0.08;
// An elevation's variance in the chart, on a uniform sphere.
constexpr double open_variance = 0.45;

template <long K>
struct Site {
  // A direction that the lobe does not see must not seem to turn as the mean moves, or a little of
  // it would be learned at each update. So the chart's axes follow the mean without a twist; or
  // keep their directions in the world; or stay east and north of the sensor.
  enum Carriage { parallel, world, meridian } carriage = parallel;
  Line<K> line{};
  long rows;
  double log_scale;
  double pole[3], north[K];  // For `meridian`: the sensor's z axis, and the way to it in the chart.

  double mean[K], covariance[K * K], log_evidence;  // Of the posterior of the mode's Gaussian.
  double misfit, spread;  // The innovation's squared Mahalanobis length; its variance over the noise's.
  bool is_exact;

  Site(const Mode& mode, const Lobe& lobe) : rows(lobe.rows()), log_scale(lobe.log_scale) {
    double twist[3] = {};
    if (K == 3 && lobe.view == Lobe::sight) TwistNodes::find_axis(mode, lobe, twist);
    if (dot(twist, twist, 3) > 0.0) carriage = world;
    if (lobe.is_round()) {
      const double square = aim(mode, lobe);
      fuse(mode);
      is_exact = K == 2 ? square < farthest_square && width(twist) < widest_trace
                        : 4.0 * square < farthest_square && 16.0 * width(twist) < widest_trace;
      return;
    }
    if (K == 2 && lobe.shape == Lobe::azimuth && follow_meridian(mode, lobe)) {
      fuse(mode);
      is_exact = true;
      return;
    }
    line = linearize<K>(mode, lobe, twist);
    if (line.is_folded) log_scale += std::log(lobe.fold_weight());
    fuse(mode);
    const double scale = K == 2 ? 1.0 : 4.0, variance = scale * width(twist);
    is_exact = !line.is_folded && variance < widest_trace && scale * dot(mean, mean, K) < farthest_square;
    if (lobe.view == Lobe::turn) return;
    // An azimuth's second derivative is sin(elevation) / cos(elevation)^2, and an elevation's less.
    double seen[3];
    lobe.see(line.state, seen);
    const double bend =
        variance * (std::abs(seen[2]) + std::sqrt(variance)) * std::sqrt(dot(lobe.whitening, lobe.whitening, 9) / rows);
    is_exact = is_exact && bend * std::sqrt(1.0 + misfit) < greatest_bend * dot(seen, seen, 2);
  }

  // Move a frame to an offset in its chart.
  void carry(Mode& mode, const double* offset) const {
    double rest[K] = {};
    if (carriage == parallel) std::copy_n(offset, K, rest);
    if constexpr (K == 3) {
      if (carriage == world) {
        const double inverse[4] = {-mode.frame[0], -mode.frame[1], -mode.frame[2], mode.frame[3]};
        double moved[4], body[4];
        embed(mode.frame, k, offset, moved);
        multiply_quaternions(inverse, moved, body);
        for (double* row = mode.frame; row < mode.frame + 16; row += 4) {
          multiply_quaternions(row, body, moved);
          std::copy_n(moved, 4, row);
        }
      }
    } else if (carriage == meridian) {
      const double up = dot(offset, north, 2), east[2] = {offset[0] - up * north[0], offset[1] - up * north[1]};
      double axes[6], turn[3], across[3];
      world_axes(mode.frame, 2, axes);
      cross(pole, mode.frame, across);
      const double angle = (east[0] * dot(axes, pole, 3) + east[1] * dot(axes + 3, pole, 3)) / dot(across, across, 3);
      for (int j = 0; j < 3; ++j) turn[j] = angle * pole[j];
      turn_frame(mode.frame, 2, turn);
      for (long a = 0; a < 2; ++a) rest[a] = up * north[a];
    }
    move_frame(mode, rest);
  }

 private:
  static constexpr Fixed<K> k{};

  // The posterior's variance, less that about a twist's axis.
  double width(const double* twist) const {
    double image[K];
    apply(covariance, K, k, twist, image);
    return trace(covariance, k) - dot(twist, image, K);
  }

  // A round lobe is as round in the chart, about the nearest state that explains it.
  double aim(const Mode& mode, const Lobe& lobe) {
    double state[4], y[K];
    lobe.anchor(mode.frame, false, state);
    chart(mode.frame, k, state, false, y);
    if constexpr (K == 2) {
      line.slope[0] = line.slope[3] = lobe.whitening[0];
    } else {
      double axis[3];
      TwistNodes::twist_axis(mode, lobe, axis);
      const double other[3] = {double(std::abs(axis[0]) < 0.5), double(std::abs(axis[0]) >= 0.5), 0.0};
      cross(axis, other, line.slope);
      normalize(line.slope, 3);
      cross(axis, line.slope, line.slope + 3);
      for (double& entry : line.slope) entry *= 2.0 * lobe.whitening[0];
    }
    for (long j = 0; j < 2; ++j) line.offset[j] = -dot(line.slope + j * K, y, K);
    return dot(y, y, K);
  }

  // A bare azimuth, where the mode lies along the sensor's meridian: each of its elevations then
  // has the same azimuth, though the meridians converge.
  bool follow_meridian(const Mode& mode, const Lobe& lobe) {
    double seen[3], east[2], image[2];
    lobe.see(mode.frame, seen);
    const double level = std::sqrt(dot(seen, seen, 2));
    if (level < 0.3) return false;
    std::copy_n(lobe.matrix + 6, 3, pole);
    for (long a = 0; a < 2; ++a) {
      double step[3];
      lobe.see(mode.frame + 3 * (a + 1), step);
      east[a] = (seen[0] * step[1] - seen[1] * step[0]) / level;
      north[a] = step[2] / level;
    }
    apply(mode.covariance, 2, Fixed<2>{}, north, image);
    const double along = dot(north, image, 2), mixed = dot(east, image, 2), across = trace(mode.covariance, k) - along;
    if (along < std::min(2.0 * across, 0.3) || mixed * mixed > 0.1 * along * (across + level * level * lobe.variance()))
      return false;
    line.offset[0] = lobe.whitening[0] * wrap(std::atan2(seen[1], seen[0]) - lobe.measured[0]);
    for (long a = 0; a < 2; ++a) line.slope[a] = lobe.whitening[0] * east[a] / level;
    carriage = meridian;
    return true;
  }

  void fuse(const Mode& mode) {
    double factor[K * K], corrected[K + 3];
    cholesky(mode.covariance, k, least_variance, factor);
    const Gain<K> gain(factor, line);
    gain.correct(line.offset, corrected);
    apply(factor, K, k, corrected, mean);
    gain.narrow(factor, covariance);
    misfit = dot(corrected, corrected, K + 3);
    spread = 1.0 + gain.sharpness() / rows;
    log_evidence = log_scale - 0.5 * misfit - log_determinant(gain.root, k);
  }
};

}  // namespace hrdf
