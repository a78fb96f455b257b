// The gyro's dead reckoning, and averages of vectors in the frame that it holds still.
//
// In that frame gravity is constant, while any other acceleration is the second derivative of a
// bounded position. So the average of the whole vector, length included, tends to gravity quickly.
#pragma once

#include <algorithm>
#include <cmath>

#include "../../filtering/native/quaternion.h"
#include "clipping.h"

namespace hrdf {

// The average is a second-order low-pass, and the filter behind it adds a third order. This damping
// makes the three together nearly flat in the pass band.
constexpr double damping = 0.6;
constexpr double scatter_gain = 1.1;    // The running median moves by this factor at each input.
constexpr double widest_scatter = 3.0;  // Medians; Gaussian noise gets further once in 10,000 inputs.
constexpr double recent = 0.1;          // Seconds, over which the rate's change is measured.
constexpr double hole = 2.5;            // Usual intervals, beyond which readings are missing.
constexpr double interval_decay = 0.98;

inline double norm(const double* vector) { return std::sqrt(dot(vector, vector, 3)); }

inline void rotate(const double* q, const double* vector, double* result) {
  const double inverse[4] = {-q[0], -q[1], -q[2], q[3]};
  seen_from(inverse, vector, result);
}

inline void to_matrix(const double* q, double* rows) {
  for (int i = 0; i < 3; ++i) {
    const double axis[3] = {double(i == 0), double(i == 1), double(i == 2)};
    seen_from(q, axis, rows + 3 * i);
  }
}

// An attitude after turning at a steady rate about its own axes. `result` may be `q`.
inline void turned(const double* q, const double* rate, double seconds, double* result) {
  const double speed = norm(rate), half = 0.5 * speed * seconds, scale = half ? std::sin(half) / speed : 0.0;
  const double turn[4] = {scale * rate[0], scale * rate[1], scale * rate[2], std::cos(half)};
  double product[4];
  multiply_quaternions(q, turn, product);
  const double unit = 1.5 - 0.5 * dot(product, product, 4);  // A Newton step to unit length.
  for (int j = 0; j < 4; ++j) result[j] = unit * product[j];
}

// With R the attitude and u the bias in use, a true bias b has turned the still frame by J b - c.
struct Drift {
  double exposure[9];  // J, the integral of R.
  double allowed[3];   // c, the integral of R u.

  void at(const double* bias, double* turn) const {
    for (int i = 0; i < 3; ++i) turn[i] = dot(exposure + 3 * i, bias, 3) - allowed[i];
  }
};

// What holds for a block of readings.
struct Calibration {
  double bias[3], delay;
  double shift;  // Seconds from the end of a reading's interval to its stamp.
  double range;
  double mounting[4];  // From the gyro's own axes to the body's.
};

// Python reads the fields up to `drift`.
struct Reckoning {
  // The integrals of one, the reading, the speed, and the square of the angular acceleration.
  double seconds, readings[3], travel, unrest;
  double interval;  // The longest of the recent ones, which one hole can only double.
  double rate[3];   // The last reading, less the bias.
  double missed;    // The standard deviation of the turn that the present clipping has hidden.
  // From the body to the still frame: at the last reading, at the last stamp, and carried on from
  // there by the gyro's delay, which is where the belief holds.
  double attitude[4] = {0.0, 0.0, 0.0, 1.0}, now[4] = {0.0, 0.0, 0.0, 1.0}, shown[4] = {0.0, 0.0, 0.0, 1.0};
  Drift drift;
  double last[3], smoothed[3];  // The last reading, and their mean over the `recent` time.
  Clipping clipping;

  // Take a reading as the mean rate since the one before. Returns the variance that clipping adds.
  double hear(const double* reading, double dt, const Calibration& gyro) {
    if (!interval) interval = dt, std::copy_n(reading, 3, smoothed);
    // Readings that are missing lay between the two that are not.
    const double share = dt > hole * interval ? 0.5 * (1.0 - interval / dt) : 0.0;
    double mean[3], own[3];
    for (int j = 0; j < 3; ++j) {
      mean[j] = reading[j] + share * (last[j] - reading[j]);
      rate[j] = reading[j] - gyro.bias[j];
      last[j] = reading[j];
    }
    if (dt) {
      integrate(mean, gyro.bias, dt);
      interval = std::max(std::min(dt, 2.0 * interval), interval_decay * interval);
    }
    seen_from(gyro.mounting, reading, own);
    const double variance = clipping.add(own, std::min(dt, interval), gyro.range);
    missed = norm(clipping.missed);
    return variance;
  }

  // Carry the attitude on from the last reading. `turn` is the body's since the last call.
  void show(double ahead, double delay, double* turn) {
    const double back[4] = {-shown[0], -shown[1], -shown[2], shown[3]};
    ahead ? turned(attitude, rate, ahead, now) : void(std::copy_n(attitude, 4, now));
    turned(now, rate, delay, shown);
    multiply_quaternions(back, shown, turn);
    const double sign = std::copysign(1.0, turn[3]);
    for (int j = 0; j < 4; ++j) turn[j] *= sign;
  }

 private:
  void integrate(const double* reading, const double* bias, double dt) {
    double turning[3], before[9], after[9], change[3];
    for (int j = 0; j < 3; ++j) {
      turning[j] = reading[j] - bias[j];
      readings[j] += dt * reading[j];
      change[j] = (reading[j] - smoothed[j]) / (dt + recent);
      smoothed[j] += dt * change[j];
    }
    seconds += dt;
    travel += dt * norm(turning);
    unrest += dt * dot(change, change, 3);
    to_matrix(attitude, before);
    turned(attitude, turning, dt, attitude);
    to_matrix(attitude, after);
    for (int a = 0; a < 9; ++a) {
      const double part = 0.5 * dt * (before[a] + after[a]);
      drift.exposure[a] += part;
      drift.allowed[a / 3] += part * bias[a % 3];
    }
  }
};

// A vector, and what its average depends on. The low-pass is linear, so they all pass through it.
struct Input {
  double vector[3];
  Drift drift;

  static constexpr int size = 15;
  double& operator[](int index) { return reinterpret_cast<double*>(this)[index]; }
};

// An average as the body sees it, were the gyro's bias as given.
struct View {
  double vector[3];
  double per_bias[9];  // What a further bias adds to the unit vector.
  double drift[3];     // How fast the unit vector moves in the still frame.
  double shaking;      // The inputs' recent distance from it, over its length.
};

// Python reads the fields up to `seconds`.
struct Average {
  double readings[3], still[3], seconds;  // The integrals of the inputs in both frames, and of one.
  double shaking;                         // The recent mean square of the inputs' distance from the value.
  double heard;                           // The seconds that this rests on.
  double scatter;                         // The running median of that distance, where `tame` keeps one.
  // While it is young the slope is zero, and `ramp` is the mean weighted by the age at the time.
  Input value, slope, ramp;
  Input trend;  // The slope, without the shaking that it still holds.

  // The result trails a steady drift by `lag` seconds. At an age of zero it starts again.
  void add(const Reckoning& gyro, const double* reading, double dt, double age, double lag, bool tames) {
    Input input;
    rotate(gyro.now, reading, input.vector);
    input.drift = gyro.drift;
    tames&& age&& lag ? tame(input.vector) : void(scatter = 0.0);
    for (int j = 0; j < 3; ++j) readings[j] += dt * reading[j], still[j] += dt * input.vector[j];
    seconds += dt;
    if (!lag) return;
    if (age < lag) {
      // The low-pass would hold on to the first vector for long. These two means weigh an input by
      // t (age - t), and fading at both ends is what makes shaking cancel.
      const double kept = age ? 1.0 - dt / age : 0.0;
      for (int i = 0; i < Input::size; ++i) {
        ramp[i] = input[i] + kept * kept * (ramp[i] - input[i]);
        value[i] = ramp[i] + kept * kept * kept * (value[i] - ramp[i]);
        slope[i] = trend[i] = 0.0;
      }
    } else {  // The backward Euler step, which is stable for any dt.
      const double stiffness = 4.0 * damping * damping / (lag * lag), keep = 1.0 / (1.0 + stiffness * dt * (lag + dt));
      for (int i = 0; i < Input::size; ++i) {
        slope[i] = keep * (slope[i] + stiffness * dt * (input[i] - value[i]));
        value[i] += dt * slope[i];
        trend[i] += dt / (dt + lag) * (slope[i] - trend[i]);
      }
    }
    double gap[3];
    for (int j = 0; j < 3; ++j) gap[j] = input.vector[j] - value.vector[j];
    if (!age) return;
    heard = std::min(heard + dt, lag);
    shaking += (dot(gap, gap, 3) - shaking) * dt / (dt + 0.5 * heard);
  }

  // False if it has no length.
  bool view(const Reckoning& gyro, const double* bias, View& seen) const {
    const double length = norm(value.vector), origin[4] = {0.0, 0.0, 0.0, 1.0};
    if (!(length > 0.0)) return false;
    // The still frame has drifted on since the inputs came.
    double then[3], since[3], turn[4], still[3], speed[3], moved[3];
    value.drift.at(bias, then);
    gyro.drift.at(bias, since);
    for (int j = 0; j < 3; ++j) since[j] -= then[j];
    turned(origin, since, 1.0, turn);
    rotate(turn, value.vector, still);
    seen_from(gyro.shown, still, seen.vector);
    for (double& entry : seen.vector) entry /= length;
    for (int j = 0; j < 3; ++j) {
      double exposure[3], body[3], column[3];
      for (int i = 0; i < 3; ++i) exposure[i] = gyro.drift.exposure[3 * i + j] - value.drift.exposure[3 * i + j];
      seen_from(gyro.shown, exposure, body);
      cross(seen.vector, body, column);
      for (int i = 0; i < 3; ++i) seen.per_bias[3 * i + j] = column[i];
    }
    trend.drift.at(bias, speed);
    cross(speed, value.vector, moved);
    const double along = dot(trend.vector, value.vector, 3) / (length * length);
    for (int j = 0; j < 3; ++j) seen.drift[j] = (trend.vector[j] - along * value.vector[j] - moved[j]) / length;
    seen.shaking = std::sqrt(shaking) / length;
    return true;
  }

 private:
  // Pull a vector in that lies far outside the recent ones, so that it does little harm.
  void tame(double* vector) {
    double gap[3];
    for (int j = 0; j < 3; ++j) gap[j] = vector[j] - value.vector[j];
    const double distance = norm(gap);
    scatter = std::max(scatter ? scatter : distance, 1e-4 * norm(vector));
    if (distance > widest_scatter * scatter) {
      for (int j = 0; j < 3; ++j) vector[j] = value.vector[j] + gap[j] * widest_scatter * scatter / distance;
    }
    scatter *= distance > scatter ? scatter_gain : 1.0 / scatter_gain;
  }
};

}  // namespace hrdf
