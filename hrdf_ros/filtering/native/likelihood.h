// The measurement models: one component of a likelihood, as in likelihood.py, with its arithmetic.
#pragma once

#include "imm.h"

namespace hrdf {

// Add a Python function's log-likelihoods of some points to `values`. It is defined in arguments.h.
void add_function_values(void* function, const double* points, long count, long dimension, double* values);

inline double wrap(double angle) {
  constexpr double shifter = 0x1.8p52;  // Adding this rounds to a whole number.
  return angle - 2.0 * pi * ((angle * (0.5 / pi) + shifter) - shifter);
}

struct LikelihoodComponent {
  enum View { direction, sight, turn, whole };
  enum Shape { vector, angles, azimuth, cone, cosine, any_function, azimuth_function };

  long view;
  double reference[4], matrix[9];
  long shape;
  double measured[3], whitening[9], log_scale;
  void* function = nullptr;  // For the last two shapes, which have no residual.

  long rank() const { return view == direction ? 2 : 3; }
  bool suits(long k) const { return view == whole || rank() == k; }
  // How many numbers were measured.
  long rows() const { return view == turn ? 3 : shape >= azimuth ? 1 : 2; }
  // Whether what it measures has a single peak, which Gauss-Newton steps can find.
  bool has_peak() const { return shape < azimuth; }
  // Whether its noise is the same all round a direction.
  bool is_round() const { return shape == vector && view != turn; }
  // The noise's variance per axis, in rad^2.
  double variance() const { return (is_round() ? 3 : rows()) / dot(whitening, whitening, 9); }

  // The same measurement with `ratio` times the variance.
  LikelihoodComponent scaled(double ratio) const {
    LikelihoodComponent term = *this;
    for (double& entry : term.whitening) entry /= std::sqrt(ratio);
    term.log_scale -= 0.5 * rows() * std::log(ratio);
    return term;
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
    } else if (shape == cosine) {
      difference[0] = seen[0] - measured[0];
    } else if (shape == cone) {
      difference[0] = std::atan2(std::sqrt(dot(seen + 1, seen + 1, 2)), seen[0]) - measured[0];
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
    if (shape == cone) {
      see(state, seen);
      const double across = std::max(std::sqrt(dot(seen + 1, seen + 1, 2)), 1e-12);
      change[0] = seen[0] * dot(seen + 1, change + 1, 2) / across - across * change[0];
    } else if (shape == angles || shape == azimuth) {
      see(state, seen);
      const double level = std::sqrt(dot(seen, seen, 2));
      const double ahead = level > 0.0 ? seen[0] / level : 1.0, left = level > 0.0 ? seen[1] / level : 0.0;
      const double rise = level * change[2] - seen[2] * (ahead * change[0] + left * change[1]);
      change[0] = (ahead * change[1] - left * change[0]) / std::max(level, 1e-6);
      change[1] = folded ? -rise : rise;
      change[2] = 0.0;
    }
    apply(whitening, 3, Fixed<3>{}, change, slope);
  }

  double log_density(const double* point) const {
    double seen[3];
    see(point, seen);
    const Residual found = residual(seen);
    const double direct = log_scale - 0.5 * found.direct_square;
    if (found.folded_square > found.direct_square + 70.0) return direct;
    const double folded = log_scale - 0.5 * found.folded_square + std::log(fold_weight());
    return std::max(direct, folded) + std::log1p(std::exp(-std::abs(direct - folded)));
  }

  // The log-likelihoods of some states. A function's need `call` too, and its states become what the sensor sees.
  void prepare(double* states, long count, long d, double* values) const {
    for (double* point = states; point < states + count * d; point += d) {
      *values++ = function ? log_scale : log_density(point);
      if (function && view != whole) see(point, point);
    }
  }

  // Complete `prepare`, for any components that share this function.
  void call(double* states, long count, long d, double* values) const {
    for (long i = 0; view == sight && i < 3 * count; ++i) states[i] = states[i / 3 * d + i % 3];
    add_function_values(function, states, count, view == sight ? 3 : d, values);
  }

  // Whether neither its noise nor a step of this squared chord can bridge the way from a state to what it measured.
  bool is_beyond(const double* state, double square) const {
    double nearest[4], seen[3];
    anchor(state, false, nearest);
    if (squared_distance(state, nearest, rank() + 1) < square) return false;
    see(state, seen);
    return residual(seen).square() > 50.0;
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
    if (shape == cone || shape == cosine) {
      wanted[0] = shape == cone ? std::cos(measured[0]) : std::clamp(measured[0], -1.0, 1.0);
      if (!normalize(now + 1, 2)) now[1] = 1.0;
      for (int j = 1; j < 3; ++j) wanted[j] = now[j] * std::sqrt(1.0 - wanted[0] * wanted[0]);
      see(near, now);
    } else if (shape != vector) {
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

// An elevation's variance in the chart, on a uniform sphere.
constexpr double open_variance = 0.45;

// A component that lies along the meridian of a sensor which measures only the azimuth. It is taken to bend with the
// meridians, so that all its elevations have one azimuth. In the chart, each update would learn a little elevation.
struct Meridian {
  bool holds = false;
  double pole[3];            // The sensor's z axis.
  double east[2], north[2];  // In the chart. A step to the east is scaled to the azimuth that it adds.
  double azimuth;            // Of the mean.

  Meridian() = default;

  Meridian(const Component& component, const LikelihoodComponent& term) {
    if (component.rank != 2 ||
        (term.shape != LikelihoodComponent::azimuth && term.shape != LikelihoodComponent::azimuth_function))
      return;
    double seen[3], step[3], image[2];
    term.see(component.frame, seen);
    const double level = std::sqrt(dot(seen, seen, 2));
    if (level < 0.3) return;
    std::copy_n(term.matrix + 6, 3, pole);
    for (long a = 0; a < 2; ++a) {
      term.see(component.frame + 3 * (a + 1), step);
      east[a] = (seen[0] * step[1] - seen[1] * step[0]) / level;
      north[a] = step[2] / level;
    }
    apply(component.covariance, 2, Fixed<2>{}, north, image);
    const double along = dot(north, image, 2), mixed = dot(east, image, 2),
                 across = trace(component.covariance, 2) - along;
    const double noise = term.function ? 0.01 : level * level * term.variance();
    holds = along >= std::min(2.0 * across, 0.3) && mixed * mixed <= 0.1 * along * (across + noise);
    azimuth = std::atan2(seen[1], seen[0]);
    for (double& entry : east) entry /= level;
  }

  // Turn a frame about the pole by the azimuth of a step in its chart.
  void turn(double* frame, const double* offset) const {
    double axes[6], vector[3];
    world_axes(frame, 2, axes);
    // A mirror image's azimuth runs the other way.
    const double sense = east[0] * dot(axes, pole, 3) + east[1] * dot(axes + 3, pole, 3);
    for (int j = 0; j < 3; ++j) vector[j] = std::copysign(1.0, sense) * dot(east, offset, 2) * pole[j];
    turn_frame(frame, 2, vector);
  }

  // A state with the azimuth of a point in the chart.
  void place(const double* frame, const double* offset, double* point) const {
    double turned[9];
    std::copy_n(frame, 9, turned);
    turn(turned, offset);
    std::copy_n(turned, 3, point);
  }

  // Move a component to an offset in its chart, with axes that stay east and north of the sensor.
  void carry(Component& component, const double* offset) const {
    const double up = dot(offset, north, 2), rest[2] = {up * north[0], up * north[1]};
    turn(component.frame, offset);
    move_frame(component, rest);
  }

  // An elevation that nothing measures is no wider than on a uniform sphere, and does not drift.
  void limit(const Belief& belief, Component& component) const {
    double image[2], map[4];
    apply(component.covariance, 2, Fixed<2>{}, north, image);
    const double cut = 1.0 - std::sqrt(std::min(open_variance / dot(north, image, 2), 1.0));
    for (long a = 0; a < 4; ++a) map[a] = (a % 3 == 0) - cut * north[a / 2] * north[a % 2];
    map_covariance(map, component.covariance, Fixed<2>{}, component.covariance);
    each_block(belief, component, [&](ModelBlock block, long) {
      const Quad along = north[0] * north[0] * block(0, 0) + 2.0 * north[0] * north[1] * block(0, 1) +
                         north[1] * north[1] * block(1, 1);
      const Quad lost = 1.0 - root(open_variance / larger(along, Quad{} + open_variance));
      block.transform([&](Quad* z, long s) {
        const Quad part = lost * (north[0] * z[0] + north[1] * z[s]);
        z[0] -= north[0] * part;
        z[s] -= north[1] * part;
      });
    });
  }
};

}  // namespace hrdf
