// One hump of a built-in likelihood: likelihood.py's Lobe, with its arithmetic.
#pragma once

#include "quaternion.h"
#include "small.h"

namespace hrdf {

// A density, as factor * e^exponent: it never underflows, and costs no logarithm.
struct Scaled {
  double factor, exponent;
};

inline double wrap(double angle) {
  constexpr double shifter = 0x1.8p52;  // Adding this rounds to a whole number.
  return angle - 2.0 * pi * ((angle * (0.5 / pi) + shifter) - shifter);
}

struct Lobe {
  enum View { direction, sight, turn };
  enum Shape { vector, angles, azimuth };

  long view;
  double reference[4], matrix[9];
  long shape;
  double measured[3], whitening[9], log_scale;

  long rank() const { return view == direction ? 2 : 3; }
  // How many numbers were measured.
  long rows() const { return view == turn ? 3 : shape == azimuth ? 1 : 2; }
  // Whether its noise is the same all round a direction.
  bool is_round() const { return shape == vector && view != turn; }
  // The noise's variance per axis, in rad^2.
  double variance() const { return (is_round() ? 3 : rows()) / dot(whitening, whitening, 9); }

  // The same measurement with `ratio` times the variance.
  Lobe scaled(double ratio) const {
    Lobe lobe = *this;
    for (double& entry : lobe.whitening) entry /= std::sqrt(ratio);
    lobe.log_scale -= 0.5 * rows() * std::log(ratio);
    return lobe;
  }

  // Noise that carries a bearing over a pole leaves an elevation past 90 degrees, as in the paper;
  // or a sensor folds it back and turns the azimuth by half. The folded reading has a weight that
  // is small enough to cost the first kind nothing, and still keeps the second from a wild error.
  double fold_weight() const { return std::abs(measured[1]) > 0.5 * pi ? 1e-6 : 0.02; }

  // The vector that the sensor sees. It is a polynomial in the state, of degree 2 at most.
  void see(const double* state, double* seen) const {
    double body[3] = {state[0], state[1], state[2]}, across[3];
    if (view == sight) {
      seen_from(state, reference, body);
    } else if (view == turn) {
      cross(state, reference, across);
      for (int j = 0; j < 3; ++j) {
        body[j] = 2.0 * (reference[3] * state[j] - state[3] * reference[j] + across[j]);
      }
    }
    apply(matrix, 3, Fixed<3>{}, body, seen);
  }

  // The whitened differences from the measurement: directly, and by way of a pole.
  struct Residual {
    double direct[3], folded[3], direct_square, folded_square = INFINITY;

    bool is_folded() const { return folded_square < direct_square; }
    const double* least() const { return is_folded() ? folded : direct; }
    double square() const { return std::min(direct_square, folded_square); }
  };

  Residual residual(const double* seen) const {
    Residual result;
    double difference[3] = {};
    if (shape == vector) {
      for (int j = 0; j < 3; ++j) difference[j] = seen[j] - measured[j];
    } else {
      difference[0] = wrap(std::atan2(seen[1], seen[0]) - measured[0]);
    }
    if (shape == angles) {
      const double elevation = std::atan2(seen[2], std::sqrt(dot(seen, seen, 2)));
      const double over[3] = {wrap(difference[0] + pi), wrap(pi - elevation - measured[1]), 0.0};
      apply(whitening, 3, Fixed<3>{}, over, result.folded);
      result.folded_square = dot(result.folded, result.folded, 3);
      difference[1] = wrap(elevation - measured[1]);
    }
    apply(whitening, 3, Fixed<3>{}, difference, result.direct);
    result.direct_square = dot(result.direct, result.direct, 3);
    return result;
  }

  // How the least residual changes when the state moves by `step`, to first order.
  void differentiate(const double* state, const double* step, bool folded, double* slope) const {
    double ahead[4] = {}, behind[4] = {}, seen[3], change[3], back[3];
    for (long j = 0; j <= rank(); ++j) {
      ahead[j] = state[j] + step[j];
      behind[j] = state[j] - step[j];
    }
    see(ahead, change);
    see(behind, back);
    for (int j = 0; j < 3; ++j) change[j] = 0.5 * (change[j] - back[j]);  // Exact, at degree 2.
    if (shape != vector) {
      see(state, seen);
      const double level = std::sqrt(dot(seen, seen, 2));
      const double cosine = level > 0.0 ? seen[0] / level : 1.0, sine = level > 0.0 ? seen[1] / level : 0.0;
      const double rise = level * change[2] - seen[2] * (cosine * change[0] + sine * change[1]);
      change[0] = (cosine * change[1] - sine * change[0]) / std::max(level, 1e-6);
      change[1] = folded ? -rise : rise;
      change[2] = 0.0;
    }
    apply(whitening, 3, Fixed<3>{}, change, slope);
  }

  Scaled density(const double* state) const {
    double seen[3];
    see(state, seen);
    const Residual found = residual(seen);
    const double gap = 0.5 * std::abs(found.direct_square - found.folded_square);
    const double lesser = gap < 50.0 ? std::exp(-gap) : 0.0, fold = fold_weight();
    return {found.is_folded() ? fold + lesser : 1.0 + fold * lesser, log_scale - 0.5 * found.square()};
  }

  // The direction, in the state's frame, that the sensor sees as this vector.
  void unsee(const double* seen, double* body) const {
    multiply(seen, 1, Fixed<3>{}, matrix, body);
    normalize(body, 3);
  }

  // The state nearest to `near` that explains the measurement. An elevation that was not measured
  // stays as it is, or with `level` becomes zero.
  void anchor(const double* near, bool level, double* state) const {
    if (view == turn) {
      for (int j = 0; j < 4; ++j) state[j] = dot(near, reference, 4) < 0.0 ? -reference[j] : reference[j];
      return;
    }
    double now[3], wanted[3] = {measured[0], measured[1], measured[2]};
    see(near, now);
    if (shape != vector) {
      double across = level ? 1.0 : std::sqrt(dot(now, now, 2));
      wanted[2] = level ? 0.0 : now[2];
      if (shape == angles) {
        across = std::cos(measured[1]);
        wanted[2] = std::sin(measured[1]);
      }
      if (std::abs(across) < 1e-6) across = 1e-6;  // The pole itself has no azimuth.
      wanted[0] = across * std::cos(measured[0]);
      wanted[1] = across * std::sin(measured[0]);
    }
    if (view == direction) return unsee(wanted, state);
    double from[3], to[3], between[4];
    unsee(wanted, from);
    unsee(now, to);
    cross(from, to, between);
    between[3] = 1.0 + dot(from, to, 3);
    if (between[3] < 1e-12) {  // Any half turn about a perpendicular will do.
      const double other[3] = {double(std::abs(to[0]) < 0.5), double(std::abs(to[0]) >= 0.5), 0.0};
      cross(to, other, between);
    }
    multiply_quaternions(near, between, state);
    normalize(state, 4);
  }
};

}  // namespace hrdf
