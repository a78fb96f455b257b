// Where a posterior's nodes go. Each kind has a `start`, and a `place` that gives a node's state
// and its coordinates y in the prior's chart, and returns its likelihood times |dy / d node|.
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
  TangentNodes(Mode mode, const Lobe& lobe, const Sketch<K>& sketch) : lobe_(lobe), prior_(mode.frame) {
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

  Scaled place(const double* node, double* state, double* y) const {
    embed(frame_, k, node, state);
    chart(prior_, k, state, false, y);
    const Scaled value = lobe_.density(state);
    return {dot(node, node, K) < 4.0 ? value.factor * area(node, k) / area(y, k) : 0.0, value.exponent};
  }

  Proposal<K> start{};

 private:
  static constexpr Fixed<K> k{};
  const Lobe& lobe_;
  const double* prior_;
  double frame_[(K + 1) * (K + 1)];
};

// The sine and cosine of angles near one, to 1e-10, at a quarter of the library's cost.
class NearAngle {
 public:
  explicit NearAngle(double angle) : angle_(angle), sine_(std::sin(angle)), cosine_(std::cos(angle)) {}

  std::pair<double, double> plus(double x) const {
    if (!(std::abs(x) < 0.6)) return {std::sin(angle_ + x), std::cos(angle_ + x)};
    const double q = x * x, sine = x + x * q * (-1.0 / 6 + q * (1.0 / 120 + q * (-1.0 / 5040 + q * (1.0 / 362880))));
    const double cosine =
        1.0 + q * (-0.5 + q * (1.0 / 24 + q * (-1.0 / 720 + q * (1.0 / 40320 - q * (1.0 / 3628800)))));
    return {sine_ * cosine + cosine_ * sine, cosine_ * cosine - sine_ * sine};
  }

 private:
  double angle_, sine_, cosine_;
};

// Nodes in a bearing's whitened azimuth and elevation. Near a pole its likelihood is a thin wedge
// on the sphere, but here it is still a Gaussian.
class AngleNodes {
 public:
  AngleNodes(Mode mode, const Lobe& lobe, const Line<2>& line, const Sketch<2>& sketch)
      : lobe_(lobe), prior_(mode.frame), around_(lobe.measured[0]), above_(lobe.measured[1]) {
    for (long j = 0; j < 2; ++j) start.mean[j] = line.offset[j] + dot(line.slope + 2 * j, sketch.mean, 2);
    map_covariance(line.slope, sketch.covariance, Fixed<2>{}, covariance_);
    cholesky(covariance_, Fixed<2>{}, 1e-30, start.factor);
    azimuth_ = 1.0 / lobe.whitening[0];
    elevation_ = 1.0 / lobe.whitening[4];
  }

  // Whether the sensor, and not the prior, gives the posterior its shape.
  bool suit() const {
    const double to_pole = std::abs(above_.plus(rise(start.mean)).second);
    const bool near_pole = to_pole < 8.0 * elevation_ * std::sqrt(covariance_[3]);
    return azimuth_ < 0.7 && elevation_ < 0.7 && covariance_[0] > 0.3 && (covariance_[3] > 0.3 || near_pole);
  }

  Scaled place(const double* node, double* state, double* y) const {
    const auto [left, ahead] = around_.plus(azimuth_ * node[0]);
    const auto [up, level] = above_.plus(rise(node));
    const double seen[3] = {level * ahead, level * left, up};
    lobe_.unsee(seen, state);
    chart(prior_, Fixed<2>{}, state, false, y);
    const double width = level < 0.0 ? -level * lobe_.fold_weight() : level;
    return {width * azimuth_ * elevation_, lobe_.log_scale - 0.5 * dot(node, node, 2)};
  }

  Proposal<2> start;

 private:
  double rise(const double* node) const { return elevation_ * (node[1] - lobe_.whitening[3] * azimuth_ * node[0]); }

  const Lobe& lobe_;
  const double* prior_;
  NearAngle around_, above_;
  double covariance_[4], azimuth_, elevation_;  // The last two are standard deviations.
};

// Nodes for the sight of a known direction, which says nothing of the twist about that direction.
// In the chart, a belief that is long in twist would seem to learn a little of it at each update,
// and that adds up. So a node is read as a swing, which alone is seen, followed by a twist.
class TwistNodes {
 public:
  // The twist's axis in the mode's chart.
  static void twist_axis(Mode mode, const Lobe& lobe, double* axis) {
    double velocity[4];
    multiply_quaternions(lobe.reference, mode.frame, velocity);
    apply(mode.frame + 4, 3, Fixed<4>{}, velocity, axis);
  }

  // That axis; or zero where the two readings of the mode differ much, because its swing is wide or
  // far from round.
  static void find_axis(Mode mode, const Lobe& lobe, double* axis) {
    double projection[9], swing[9];
    twist_axis(mode, lobe, axis);
    for (int a = 0; a < 9; ++a) projection[a] = (a % 4 == 0) - axis[a / 3] * axis[a % 3];
    map_covariance(projection, mode.covariance, k, swing);
    const double sum = trace(swing, k);
    if (sum > 0.02 || dot(swing, swing, 9) > 0.9 * sum * sum) std::fill_n(axis, 3, 0.0);
  }

  TwistNodes(Mode mode, const Lobe& lobe, const double* axis, const Sketch<3>& sketch)
      : lobe_(lobe), prior_(mode.frame), axis_(axis) {
    std::copy_n(sketch.mean, 3, start.mean);
    cholesky(sketch.covariance, k, 0.01 * least_variance, start.factor);
  }

  bool suit() const {
    double swing[3];
    reject(start.mean, axis_, k, swing);
    return dot(axis_, axis_, 3) > 0.0 && dot(swing, swing, 3) < 0.05;
  }

  // The state is left as the node itself, until `finish`.
  Scaled place(const double* node, double* state, double* y) const {
    double swing[3];
    reject(node, axis_, k, swing);
    embed(prior_, k, swing, state);
    const Scaled value = lobe_.density(state);
    std::copy_n(node, 3, state);
    std::copy_n(node, 3, y);
    return value;
  }

  // Lay the nodes out about their mean, on axes that keep their directions in the world.
  void finish(double* states, const double* weights, long count) const {
    double mean[3] = {}, swing[3], swung[4], turned[4], frame[16];
    for (long j = 0; j < count; ++j) {
      for (int a = 0; a < 3; ++a) mean[a] += weights[j] * states[4 * j + a];
    }
    reject(mean, axis_, k, swing);
    embed(prior_, k, swing, swung);
    const double inverse[4] = {-prior_[0], -prior_[1], -prior_[2], prior_[3]};
    const double angle = dot(mean, axis_, 3), sine = std::sin(angle), *world = lobe_.reference;
    const double twist[4] = {sine * world[0], sine * world[1], sine * world[2], std::cos(angle)};
    double body[4];
    multiply_quaternions(inverse, swung, body);
    for (int row = 0; row < 4; ++row) {
      multiply_quaternions(prior_ + 4 * row, body, turned);
      multiply_quaternions(twist, turned, frame + 4 * row);
    }
    for (double* state = states; state < states + 4 * count; state += 4) {
      const double offset[3] = {state[0] - mean[0], state[1] - mean[1], state[2] - mean[2]};
      embed(frame, k, offset, state);
    }
  }

  Proposal<3> start;

 private:
  static constexpr Fixed<3> k{};
  const Lobe& lobe_;
  const double *prior_, *axis_;
};

}  // namespace hrdf
