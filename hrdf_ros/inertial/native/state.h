// The inertial filter's state vector, and its prediction over one block of readings.
//
// The gyro's readings turn a frame that is nearly still, with its z axis up. The state holds gravity as a vector in
// that frame, and not as two angles, so the velocity is linear in it and the filter converges from any start.
#pragma once

#include <initializer_list>

#include "rotation.h"

namespace hrdf {

// Where each part of the state begins. A prediction changes those before BIAS alone.
enum {
  GRAVITY = 0,     // What the accelerometer would read at rest, in the still frame.
  HEADING = 3,     // The turn about the vertical from the still frame to one with north along y.
  VELOCITY = 4,    // In the still frame.
  TRAVEL = 7,      // The level part of the velocity that turns with the body, as a walker's or a vehicle's does.
  OFFSET = 9,      // The accelerometer's, in the gyro's frame.
  BEND = 12,       // The angle by which the magnetic field is turned sideways.
  BIAS = 13,       // The gyro's, beyond the given one.
  GAIN = 16,       // The error of the gyro's scales and axes: a matrix, by columns.
  CLIPPED = 25,    // The share of what `Plateau` completes that the gyro has indeed missed.
  FORCE_LAG = 26,  // How late the accelerometer is beside the gyro.
  FIELD_LAG = 27,  // The same for the magnetometer.
  STATES = 28,
};

constexpr double gravity = 9.81;
// The variance of a heading that nothing has measured. It is uncorrelated, so it can be taken off again.
constexpr double unknown_heading = 1e4;

// `Parameters` in parameters.py, which describes the fields.
struct Parameters {
  Quaternion mounting, world;
  Vector given_bias, lever_arm;
  double range, delay, lead, period;
  double walk, rate_noise, bias, poor_bias, bias_walk, poor_walk, gyro_scale, gyro_axes, force_lag, field_lag;
  double force_noise, force_time, offset, offset_time, tames;
  double least_speed, usual_arm, usual_speed, young_speed, young_time, speed_memory, travel, travel_walk, travel_share,
      travel_time;
  double field_noise, field_time, bend, bend_time, max_disturbance, disturbance_time;
  double far_worse, patience, patience_share, settled_tilt, trust, per_correction, per_offset, per_travel, own_error,
      other_error;
  double dimension, widest, radius_at, rate_at, point_at;
};

// The readings between two updates, summed in the still frame.
struct Block {
  double seconds, gyro_seconds, force_seconds, force_interval, field_seconds, fields;
  Vector readings;  // The gyro's, in its own frame.
  double rate_square, yaw;
  double gyro_noise;       // What the readings' scatter shows of it, as a variance in a second.
  double walk, forgotten;  // The variance that the gyro adds in a second, and one that gravity gains at once.
  Vector turns[13];        // How far the frame drifts for each unit of BIAS, GAIN and CLIPPED.
  Vector force, field;     // The integrals of the readings,
  Vector force_per_lag, field_per_lag, force_per_offset[3];  // and their derivatives.
  Vector swing;                                              // The velocity that the lever arm last gave.
  Matrix turn_noise, velocity_noise;                         // The covariances of what clipping and holes have hidden.
};

using Row = double[STATES];

// The rows of a transition matrix that differ from the identity's.
struct Transition {
  Row rows[BIAS] = {};

  void put(int at, int column, Vector value) {
    for (int j = 0; j < 3; ++j) rows[at + j][column] = value[j];
  }

  // Multiply a matrix by it from the left.
  void apply(Row* matrix) const {
    Row product[BIAS] = {};
    for (int i = 0; i < BIAS; ++i) {
      for (int k = 0; k < STATES; ++k) {
        if (const double factor = rows[i][k]) {
          for (int j = 0; j < STATES; ++j) product[i][j] += factor * matrix[k][j];
        }
      }
    }
    std::copy_n(product[0], BIAS * STATES, matrix[0]);
  }
};

struct Gaussian {
  Row mean, covariance[STATES];
  // The recent mean squares of the residuals: of the level velocity per axis, and of the heading.
  double sway, heading_misfit;

  Vector vector(int at) const { return {mean[at], mean[at + 1], mean[at + 2]}; }
  void set(int at, Vector value) { mean[at] = value.x, mean[at + 1] = value.y, mean[at + 2] = value.z; }
  void widen(int at, int count, double variance) {
    for (int i = at; i < at + count; ++i) covariance[i][i] += variance;
  }
  // Turn the still frame. The covariance stays, so that gravity's length remains the well-known part of it.
  void turn(Quaternion rotation) {
    set(GRAVITY, rotation * vector(GRAVITY));
    set(VELOCITY, rotation * vector(VELOCITY));
  }

  struct Term {
    int at;
    double factor;
  };

  // The Kalman update for a sum of terms that was measured as `value`. Returns the innovation.
  double update(std::initializer_list<Term> terms, double value, double variance) {
    Row cross = {};
    for (const auto [at, factor] : terms) {
      value -= factor * mean[at];
      for (int j = 0; j < STATES; ++j) cross[j] += factor * covariance[at][j];
    }
    for (const auto [at, factor] : terms) variance += factor * cross[at];
    const double scale = 1.0 / std::sqrt(variance);
    for (double& each : cross) each *= scale;
    for (int i = 0; i < STATES; ++i) {
      mean[i] += cross[i] * scale * value;
      for (int j = 0; j < STATES; ++j) covariance[i][j] -= cross[i] * cross[j];
    }
    return value;
  }

  // Go through a block whose readings were corrected by the state `used`.
  Transition predict(const Block& block, const Row used, const Parameters& model) {
    const Vector up = vector(GRAVITY);
    const Transition transition = advance(block, used, model);
    transform(transition);
    add_process_noise(block, up, model);
    return transition;
  }

 private:
  static double kept(double seconds, double time) { return time / (time + seconds); }

  // P becomes F P F^T, and stays exactly symmetric.
  void transform(const Transition& transition) {
    transition.apply(covariance);
    for (int i = 0; i < BIAS; ++i) {
      for (int j = i + 1; j < STATES; ++j) std::swap(covariance[i][j], covariance[j][i]);
    }
    transition.apply(covariance);
    for (int i = 0; i < BIAS; ++i) {
      for (int j = 0; j < i; ++j) covariance[j][i] = covariance[i][j];
    }
  }

  // Predict the mean, and return the Jacobian.
  Transition advance(const Block& block, const Row used, const Parameters& model) {
    Transition jacobian;
    auto& rows = jacobian.rows;
    const Vector up = vector(GRAVITY);
    for (int i = 0; i < TRAVEL; ++i) rows[i][i] = 1.0;
    for (int j = 0; j < 3; ++j) {
      jacobian.put(VELOCITY, GRAVITY + j, unit_vectors[j] * -block.force_seconds);
      jacobian.put(VELOCITY, OFFSET + j, block.force_per_offset[j] * -1.0);
      rows[OFFSET + j][OFFSET + j] = kept(block.seconds, model.offset_time);
    }
    jacobian.put(VELOCITY, FORCE_LAG, block.force_per_lag * -1.0);
    rows[BEND][BEND] = kept(block.seconds, model.bend_time);
    const double lasting = kept(block.seconds, model.travel_time);
    rows[TRAVEL][TRAVEL] = rows[TRAVEL + 1][TRAVEL + 1] = lasting * std::cos(block.yaw);
    rows[TRAVEL][TRAVEL + 1] = -(rows[TRAVEL + 1][TRAVEL] = lasting * std::sin(block.yaw));
    double moved[BIAS] = {};
    for (int i = 0; i < BIAS; ++i) {
      for (int k = 0; k < STATES; ++k) moved[i] += rows[i][k] * mean[k];
    }
    std::copy_n(moved, int(BIAS), mean);
    // So far it was linear. What the gyro reads beyond the true rate turns the frame, and gravity with it.
    Vector drift;
    for (int k = BIAS; k <= CLIPPED; ++k) {
      const Vector turn = block.turns[k - BIAS], shift = turn.cross(up);
      drift += turn * (mean[k] - used[k]);
      jacobian.put(GRAVITY, k, shift);
      jacobian.put(VELOCITY, k, shift * (-0.5 * block.force_seconds));
      rows[HEADING][k] = -turn.z;
    }
    set(GRAVITY, Quaternion::exp(drift) * up);
    set(VELOCITY, vector(VELOCITY) + block.force - (vector(GRAVITY) - up) * (0.5 * block.force_seconds));
    mean[HEADING] -= drift.z;
    return jacobian;
  }

  void add_process_noise(const Block& block, Vector up, const Parameters& model) {
    const double dt = block.seconds, walk = block.walk * dt + square(model.rate_noise) * block.rate_square;
    const Vector per_turn[4] = {up.cross(unit_vectors[0]), up.cross(unit_vectors[1]), up.cross(vertical),
                                vertical * -1.0};
    for (int i = 0; i < 4; ++i) {
      for (int j = 0; j <= i; ++j) {
        covariance[j][i] = covariance[i][j] += per_turn[i].dot(block.turn_noise * per_turn[j] + per_turn[j] * walk);
        if (i == 3) continue;
        covariance[VELOCITY + j][VELOCITY + i] = covariance[VELOCITY + i][VELOCITY + j] +=
            block.velocity_noise.columns[i][j];
      }
    }
    widen(GRAVITY, 3, block.forgotten), widen(VELOCITY, 3, block.forgotten * square(model.force_time));
    // A sudden tilt shortens gravity's vertical part, by half of its square, and has had time to add a velocity.
    const double sudden = block.turn_noise.columns[0].x + block.turn_noise.columns[1].y;
    widen(GRAVITY + 2, 1, up.squared() * square(0.5 * sudden));
    widen(VELOCITY, 3, up.squared() * sudden * square(model.period));
    widen(VELOCITY, 3, square(gravity * model.force_noise) * std::max(model.force_time, block.force_interval) * dt);
    if (model.force_time) widen(TRAVEL, 2, (square(model.travel_walk) + square(model.travel_share) * sway) * dt);
    widen(OFFSET, 3, square(gravity * model.offset) * (1.0 - square(kept(dt, model.offset_time))));
    widen(BEND, 1, square(model.bend) * (1.0 - square(kept(dt, model.bend_time))));
    widen(BIAS, 3, square(model.bias_walk) * dt);
  }
};

}  // namespace hrdf
