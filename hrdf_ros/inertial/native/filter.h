// The inertial model: an error-state Kalman filter for a gyro, an accelerometer and perhaps a magnetometer.
//
// A row only turns the attitude and adds to the sums of a block. The covariance is predicted and updated when the
// block ends, a few times a second. All vectors that come in are turned into the gyro's own frame.
#pragma once

#include <utility>
#include <vector>

#include "readings.h"
#include "state.h"

namespace hrdf {

// A vector that is absent is NaN.
struct Readings {
  double dt;
  Vector rate, force, field;
};

// Another sensor's measurement of `axis` . (the estimate's error as a turn about the body's axes).
struct Aiding {
  Vector axis;
  double value, variance;
  double is_heading;  // Whether it settles a heading that is unknown, which no other may do.
};

struct Filter {
  static constexpr double clip_error = 0.3;      // Of each completed swing, beside the share that all have in common.
  static constexpr double young_share = 0.05;    // Of the track's age, which no block is longer than.
  static constexpr double sudden_turn = 0.01;    // rad; a turn with this much error ends the block at once
  static constexpr double rest_gate = 14.2;      // The 99.73% quantile of chi-squared with 3 degrees of freedom.
  static constexpr double widest_heading = 0.3;  // rad
  static constexpr double rough_bias = 0.008;    // rad/s
  static constexpr double steady_rate = 0.03;    // rad/s
  static constexpr double rest_time = 1.0;       // s
  static constexpr double least_rest_noise = 3e-4;                                              // rad/√s
  static constexpr double correction_time = 3.0, correction_memory = 5.0, aiding_memory = 5.0;  // s

  // Python reads the fields up to the leader's mean.
  double is_started, is_headed, knots;
  Vector felt;  // The last acceleration, in the body's frame.
  // The rival allows for a poor gyro, whose bias is large or has jumped. It can take over.
  Gaussian leader, rival;
  double outdone;                // For how long it has fitted far better.
  Quaternion attitude, heading;  // From the gyro's frame to the still frame, and from that to the world.
  Vector rate;                   // The last reading, corrected.
  Gyro gyro;
  Plateau plateaus[3];  // The accelerometer's.
  UsualField usual;
  Block block;
  double age;            // The time since the start.
  double unit, scatter;  // The accelerometer's factor to m/s^2, and the running median that `tamed` keeps.
  double force_silence, force_interval, field_silence;  // The times since the last readings, and the usual one.
  Vector first_rate;
  double has_moved;               // Whether the gyro has read more than a poor one does at rest.
  double upset, first_sway;       // The age at the last sudden turn, and the sway that the covariance since rests on.
  double rested;                  // For how long the gyro has seemed at rest,
  double has_rested, is_turning;  // whether that has ever shown the bias, and whether it has proved wrong.
  Vector correction;              // The sum of the recent corrections of the attitude,
  double mean_correction;         // and its mean square.
  double aided;                   // The information that other sensors have lately given on the tilt.
  // How the last block ended, for the smoother.
  Block closed;
  Quaternion levelling;
  double was_swapped;

  // Forget the motion, and keep what is known of the sensors.
  void restart(const Parameters& model) {
    const Filter old = *this;
    *this = {};
    knots = old.knots + 2.0;  // The smoother joins only knots that follow each other.
    if (old.knots) {
      gyro = old.gyro, leader = old.leader;
      gyro.is_heard = gyro.silence = gyro.suspected = 0.0, gyro.withheld = {};
    } else {
      leader.widen(OFFSET, 3, square(gravity * model.offset)), leader.widen(BEND, 1, square(model.bend));
      leader.widen(BIAS, 3, square(model.bias));
      for (int j = 0; j < 9; ++j) leader.widen(GAIN + j, 1, square(j % 4 ? model.gyro_axes : model.gyro_scale));
      leader.mean[CLIPPED] = model.range ? 1.0 : 0.0, leader.widen(CLIPPED, 1, model.range ? 0.5 : 1.0);
      leader.widen(FORCE_LAG, 1, square(model.force_lag)), leader.widen(FIELD_LAG, 1, square(model.field_lag));
    }
    for (int i = 0; i < OFFSET; ++i) {
      for (int j = 0; j < STATES; ++j) leader.mean[i] = leader.covariance[i][j] = leader.covariance[j][i] = 0.0;
    }
    leader.set(GRAVITY, vertical * gravity), leader.sway = leader.heading_misfit = 0.0;
    leader.widen(GRAVITY, 3, square(0.5 * gravity)), leader.widen(HEADING, 1, unknown_heading);
    if (model.force_time) {  // The velocity starts as the travel.
      leader.widen(VELOCITY, 3, square(model.least_speed));
      for (int j = 0; j < 2; ++j) {
        leader.widen(VELOCITY + j, 1, square(model.travel)), leader.widen(TRAVEL + j, 1, square(model.travel));
        leader.covariance[VELOCITY + j][TRAVEL + j] = leader.covariance[TRAVEL + j][VELOCITY + j] =
            square(model.travel);
      }
    }
    rival = leader;
    rival.widen(BIAS, 3, square(model.poor_bias));
  }

  // After `restart`: begin with the body's orientation, and the variance of that per axis.
  void place(Quaternion orientation, double variance, const Parameters& model) {
    attitude = model.world.inverse() * orientation * model.mounting;
    heading = model.world;
    for (Row* covariance : {leader.covariance, rival.covariance}) {
      covariance[GRAVITY][GRAVITY] = covariance[GRAVITY + 1][GRAVITY + 1] = square(gravity) * variance;
      covariance[HEADING][HEADING] = variance;
    }
    is_started = is_headed = 1.0;
  }

  Event add(const Readings& row, const Parameters& model) {
    const auto own = [back = model.mounting.inverse()](Vector vector) { return back * vector; };
    const bool has_rate = !std::isnan(row.rate.x), has_force = row.force.squared() > 1e-20,
               has_field = row.field.squared() > 1e-60;
    if (is_started) pass(row.dt);
    if (has_force) felt = row.force;
    if (has_force && !unit) begin(own(row.force), model);
    if (!is_started) return routine;
    Event event = has_rate ? add_rate(own(row.rate), model) : routine;
    if (!(has_force || has_field || has_rate)) return event;
    const Matrix axes = ahead(0.0, model).matrix();
    if (has_force && force_silence) add_force(own(row.force) * unit, axes, model);
    if (has_field) add_field(own(row.field), axes);
    const Matrix& noise = block.turn_noise;
    const bool is_sudden = noise.columns[0].x + noise.columns[1].y + noise.columns[2].z > square(sudden_turn);
    // A magnetometer's first reading counts at once.
    const bool is_due = block.seconds > std::min(model.period, young_share * age) || (has_field && !usual.age);
    if (is_sudden) upset = age, first_sway = leader.sway;
    if (is_due || is_sudden) close({}, model);
    return has_field && usual.disturbed ? disturbed : event;
  }

  // The attitude, carried on from the gyro's last reading to some time after the present.
  Quaternion ahead(double seconds, const Parameters& model) const {
    const double carried = gyro.carried(seconds, model.lead);
    return carried ? attitude * Quaternion::exp(rate * carried) : attitude;
  }

  // Add the rival's own process noise, before a block.
  static void unsettle(Gaussian& state, const Block& block, const Parameters& model) {
    state.widen(BIAS, 3, square(model.poor_walk) * block.seconds);
  }

  // End the block: predict, update, and turn the still frame upright again.
  void close(const std::vector<Aiding>& aiding, const Parameters& model) {
    Row used;
    std::copy_n(leader.mean, int(STATES), used);
    const Vector field = block.field * (1.0 / block.field_seconds);
    const bool has_north = block.fields && std::hypot(field.x, field.y) > 1e-3 * field.norm();
    if (has_north) usual.add(field, block.field_seconds, model.max_disturbance);
    test_rest(model);
    unsettle(rival, block, model);
    for (Gaussian* each : {&leader, &rival}) {
      each->predict(block, used, model);
      for (const Aiding& one : aiding) update_aided(*each, one, used[HEADING], model);
      const double heading = each->mean[HEADING], variance = each->covariance[HEADING][HEADING];
      if (block.force_seconds) update_velocity(*each, model);
      // A heading that has drifted far would jump with each change of the bias, so it is held (Schmidt's filter).
      if (field_silence > 1.0 && variance - (is_headed ? 0.0 : unknown_heading) > square(widest_heading)) {
        each->mean[HEADING] = heading, each->covariance[HEADING][HEADING] = variance;
      }
      if (has_north && !usual.disturbed) update_heading(*each, model);
    }
    update_rest(model);
    compete(model);
    if (!is_sound()) return recover(model);
    levelling = Quaternion::levelling(leader.vector(GRAVITY));
    attitude = (levelling * attitude).normalized();
    leader.turn(levelling), rival.turn(levelling);
    heading = model.world * Quaternion::exp(vertical * leader.mean[HEADING]);
    remember(aiding, model);
    is_headed = is_headed || leader.covariance[HEADING][HEADING] < 0.5 * unknown_heading;
    closed = block, block = {}, knots += 1.0;
    reconsider(model);
  }

 private:
  // Give the next block more process noise, where this one has shown that earlier updates were overconfident.
  void reconsider(const Parameters& model) {
    // A track may begin within a swing, or a sudden turn may start one, before the sway shows it.
    const double growth = leader.sway / std::max(first_sway, square(2.0 * model.least_speed));
    if (age < upset + 2.0 * model.force_time && growth > 2.0) {
      block.forgotten = growth * leader.covariance[GRAVITY][GRAVITY], first_sway = leader.sway;
    }
    // A heading that was measured under a tilt so wrong is itself in doubt.
    if (usual.age) block.turn_noise.columns[2].z = square(16.0 * levelling.v.squared());
  }

  bool is_sound() const {
    const double size = leader.vector(GRAVITY).norm() / gravity;
    const auto is_positive = [&](int at) { return leader.covariance[at][at] > 0.0 && std::isfinite(leader.mean[at]); };
    return 1e-3 < size && size < 1e2 && is_positive(GRAVITY) && is_positive(GRAVITY + 1) && is_positive(HEADING);
  }

  // Absurd readings must not spoil the state for good. All begins again, in whatever unit gravity has now.
  void recover(const Parameters& model) {
    const Vector force = felt.squared() ? felt : vertical * gravity;
    const double count = std::exchange(knots, 0.0);
    restart(model);
    felt = force, knots = count + 2.0;
    begin(model.mounting.inverse() * force, model);
  }

  void pass(double dt) {
    block.seconds += dt, age += dt, force_silence += dt, field_silence += dt;
    const double variance = gyro.wait(dt);
    for (int j = 0; j < 3; ++j) block.turn_noise.columns[j][j] += variance;
  }

  // The first acceleration shows its unit, if that is not m/s^2, and gives a first tilt with a heading of zero.
  void begin(Vector force, const Parameters& model) {
    const double size = force.norm();
    unit = 0.25 * gravity < size && size < 8.0 * gravity ? 1.0 : gravity / size;
    force_silence = 0.0;
    if (is_started) return;
    attitude = Quaternion::levelling(force);
    const Vector forward = attitude * (model.mounting.inverse() * unit_vectors[0]),
                 wanted = model.world.inverse() * unit_vectors[0];
    leader.mean[HEADING] = rival.mean[HEADING] = std::atan2(wanted.y, wanted.x) - std::atan2(forward.y, forward.x);
    heading = model.world * Quaternion::exp(vertical * leader.mean[HEADING]);
    is_started = 1.0;
  }

  Vector corrected(Vector turn, double seconds, const Parameters& model) const {
    const Matrix gain{{leader.vector(GAIN), leader.vector(GAIN + 3), leader.vector(GAIN + 6)}};
    const Vector unbiased = turn - (model.given_bias + leader.vector(BIAS)) * seconds;
    return unbiased - gain * unbiased;
  }

  Event add_rate(Vector reading, const Parameters& model) {
    const Gyro::Step step = gyro.hear(reading, model.range);
    if (!step.seconds && !has_moved) first_rate = reading;
    has_moved = has_moved || (gyro.smoothed - first_rate).norm() > steady_rate ||
                (first_rate - model.given_bias).norm() > 10.0 * steady_rate;
    const Vector turn = corrected(step.turn, step.seconds, model);
    attitude = (attitude * Quaternion::exp(turn + step.missed * leader.mean[CLIPPED])).normalized();
    rate = corrected(gyro.rate, 1.0, model);
    const Matrix axes = attitude.matrix();
    for (int j = 0; j < 3; ++j) {
      const Vector axis = axes.columns[j];
      block.turns[j] += axis * step.seconds;
      for (int k = 0; k < 3; ++k) block.turns[GAIN - BIAS + 3 * k + j] += axis * turn[k];
      if (const double variance = step.variance[j] + square(clip_error) * step.missed_variance[j]) {
        block.turns[CLIPPED - BIAS] += axis * -step.missed[j];
        block.turn_noise.add(axis * variance, axis);
      }
    }
    block.gyro_seconds += step.seconds, block.yaw += (axes * turn).z;
    block.readings += turn, block.rate_square += rate.squared() * step.seconds;
    return step.event;
  }

  void add_force(Vector force, const Matrix& axes, const Parameters& model) {
    block.force_interval = force_interval = usual_interval(force_interval, force_silence);
    const double dt = std::min(force_silence, force_interval);
    // In a hole, the velocity may have changed by as much as it ever does.
    const double unseen = std::min(square(gravity * (force_silence - dt)), square(model.travel) + leader.sway);
    force_silence = 0.0;
    block.force += (model.tames ? tamed(axes * force) : axes * force) * dt, block.force_seconds += dt;
    block.force_per_lag += axes * rate.cross(force) * dt;
    block.swing = axes * rate.cross(model.lever_arm);
    for (int j = 0; j < 3; ++j) {
      const Vector axis = axes.columns[j];
      block.force_per_offset[j] += axis * dt;
      const double variance = unseen + plateaus[j].add(force[j], dt, force_interval, 1.5 * gravity, false).variance;
      if (variance) block.velocity_noise.add(axis * variance, axis);
    }
  }

  // Pull an acceleration in to three times the running median of the distances from gravity.
  Vector tamed(Vector force) {
    const Vector up = leader.vector(GRAVITY), gap = force - up;
    const double distance = gap.norm(), widest = 3.0 * std::max(scatter ? scatter : distance, 1e-3);
    scatter = widest / 3.0 * (3.0 * distance > widest ? 1.1 : 1.0 / 1.1);
    return distance > widest ? up + gap * (widest / distance) : force;
  }

  void add_field(Vector field, const Matrix& axes) {
    const double dt = std::min(field_silence ? field_silence : 0.01, 1.0);
    field_silence = 0.0;
    block.field += axes * field * dt, block.field_per_lag += axes * rate.cross(field) * dt;
    block.field_seconds += dt, block.fields += 1.0;
  }

  // A track that begins in motion takes a few swings to show how large they are.
  double least_sway(const Parameters& model) const {
    const double young = !has_moved ? 0.0 : model.young_speed * square(std::max(1.0 - age / model.young_time, 0.0));
    return square(model.least_speed) + square(young) +
           std::min(square(model.usual_arm) * gyro.speed, square(model.usual_speed));
  }

  // The weight of this block in a recent mean.
  double recent_share(const Parameters& model) const {
    return block.seconds ? block.seconds / std::min(age, block.seconds + model.speed_memory) : 0.0;
  }

  // The velocity is measured as the travel plus the swing. Its noise is as large as it has lately been.
  void update_velocity(Gaussian& state, const Parameters& model) const {
    const Vector swing = block.swing,
                 off = state.vector(VELOCITY) - swing - Vector{state.mean[TRAVEL], state.mean[TRAVEL + 1]};
    state.sway += recent_share(model) * (0.5 * (square(off.x) + square(off.y)) - state.sway);
    const double variance = (least_sway(model) + state.sway) * model.force_time / block.force_seconds;
    state.update({{VELOCITY, 1.0}, {TRAVEL, -1.0}}, swing.x, variance);
    state.update({{VELOCITY + 1, 1.0}, {TRAVEL + 1, -1.0}}, swing.y, variance);
    state.update({{VELOCITY + 2, 1.0}}, swing.z, variance);
  }

  // The field's azimuth gives the heading. What cannot be seen of a disturbance is taken to be as large as what can.
  void update_heading(Gaussian& state, const Parameters& model) const {
    const Vector up = state.vector(GRAVITY), field = Quaternion::levelling(up) * block.field;
    const double level = square(field.x) + square(field.y), steepness = std::sqrt(field.squared() / level);
    const double seconds = block.field_seconds, per_lag = block.field_per_lag.cross(field).z / level;
    const Vector per_gravity = field.cross(vertical) * (field.z / (level * up.norm()));
    const double variance =
        square(model.field_noise * steepness) * std::max(model.field_time / seconds, 1.0 / block.fields) +
        usual.disturbance * model.disturbance_time / seconds;
    const double near = state.mean[HEADING],
                 north = near + std::remainder(std::atan2(field.x, field.y) - near, 2.0 * M_PI);
    const double innovation = state.update({{GRAVITY, per_gravity.x},
                                            {GRAVITY + 1, per_gravity.y},
                                            {HEADING, 1.0},
                                            {BEND, steepness},
                                            {FIELD_LAG, per_lag}},
                                           north + per_gravity.dot(up), variance);
    if (is_headed) state.heading_misfit += recent_share(model) * (square(innovation) + variance - state.heading_misfit);
  }

  void update_aided(Gaussian& state, const Aiding& one, double old_heading, const Parameters& model) const {
    const Vector axis = ahead(model.delay, model) * (model.mounting.inverse() * one.axis);
    const double z = model.dimension == 4 && (is_headed || one.is_heading) ? axis.z : 0.0,
                 scale = 1.0 / state.vector(GRAVITY).norm();
    state.update({{GRAVITY, -scale * axis.y}, {GRAVITY + 1, scale * axis.x}, {HEADING, z}}, one.value + z * old_heading,
                 one.variance);
  }

  // A gyro that has for a while read nothing but its bias and its noise is at rest, and shows the bias. The rival
  // does not believe that, and so takes over if the body is in a very slow turn.
  void update_rest(const Parameters& model) {
    if (rested < rest_time || is_turning || !model.bias || !block.gyro_seconds) return;
    const Vector read = leader.vector(BIAS) + block.readings * (1.0 / block.gyro_seconds);
    for (int j = 0; j < 3; ++j) {
      const Vector axis = attitude.inverse() * unit_vectors[j];
      // What gravity or north does not roughly bear out may as well be a slow turn.
      const bool is_seen = j < 2 || (usual.age && field_silence < 1.0);
      if (is_seen && std::abs(axis.dot(read - leader.vector(BIAS))) > rough_bias) continue;
      leader.update({{BIAS, axis.x}, {BIAS + 1, axis.y}, {BIAS + 2, axis.z}}, axis.dot(read),
                    block.gyro_noise / block.gyro_seconds);
    }
    has_rested = 1.0;
  }

  // Test the block's mean reading against the bias. If it passes, the gyro's noise is no more than its scatter.
  void test_rest(const Parameters& model) {
    block.walk = square(model.walk);
    const double seconds = block.gyro_seconds;
    if (!seconds) return;
    const Vector mean = block.readings * (1.0 / seconds);
    const double scatter = std::max(block.rate_square / seconds - mean.squared(), 0.0) / 3.0 * gyro.interval;
    const double noise = square(least_rest_noise) + std::min(scatter, square(10.0 * least_rest_noise));
    double nis = 0.0;
    for (int j = 0; j < 3; ++j) nis += square(mean[j]) / (noise / seconds + leader.covariance[BIAS + j][BIAS + j]);
    rested = nis < rest_gate ? rested + block.seconds : 0.0;
    block.gyro_noise = noise;
    if (rested && model.force_time) block.walk = noise;
    if (nis > square(rest_gate)) is_turning = 0.0;
  }

  // A likelihood ratio would favour the rival in any lively motion, which it follows more closely. But motion is
  // bounded, and the residuals of a wrong bias are not.
  void compete(const Parameters& model) {
    const double least = least_sway(model);
    const bool is_worse = least + leader.sway > model.far_worse * (least + rival.sway) ||
                          leader.heading_misfit > model.far_worse * rival.heading_misfit;
    outdone = std::max(outdone + (is_worse ? block.seconds : -block.seconds), 0.0);
    was_swapped = outdone > (has_rested ? model.patience : std::min(model.patience, model.patience_share * age));
    if (was_swapped) leader = rival, is_turning = rested > rest_time, outdone = rested = 0.0;
  }

  // Keep the sums from which report.h judges the errors that the model lacks.
  void remember(const std::vector<Aiding>& aiding, const Parameters& model) {
    const double dt = block.seconds,
                 tilt = leader.covariance[GRAVITY][GRAVITY] + leader.covariance[GRAVITY + 1][GRAVITY + 1];
    const double surprise = 1.0 / (1.0 + square(tilt / square(gravity * model.settled_tilt)));
    correction = correction * (correction_time / (correction_time + dt)) + levelling.v * (2.0 * surprise);
    mean_correction += (correction.squared() - mean_correction) * dt / (dt + correction_memory);
    aided *= aiding_memory / (aiding_memory + dt);
    const Vector up = model.mounting * (attitude.inverse() * vertical);
    for (const Aiding& one : aiding) aided += 0.5 * one.axis.cross(up).squared() / one.variance;
  }
};

}  // namespace hrdf
