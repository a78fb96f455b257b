// What a sensor's raw readings hide: the top of a clipped swing, a glitch, a hole, and a disturbed field.
#pragma once

#include "rotation.h"

namespace hrdf {

// What a row has to report. The names are those of `OUTCOMES` in model.py.
enum Event : char { routine, disturbed, clipping, glitch };

// One axis of a sensor that may clip.
//
// A clipped reading stays within a narrow band about the greatest value that the axis has given. A smooth peak
// that enters a band of depth b with the slope s leaves it after 4 b / s, so one that stays much longer was cut
// off. It is completed by a parabola with that slope at both ends, t apart, which encloses s t^2 / 6.
//
// A motor that reaches a steady speed looks the same, but lasts. So a plateau counts once it has ended in time,
// unless its level is known to be the sensor's range.
struct Plateau {
  static constexpr double band = 0.025;        // As a share of the level. It has room for noise after the clip.
  static constexpr double slope_time = 0.005;  // s, over which the slope is smoothed
  static constexpr double longest = 0.5;       // s
  static constexpr double flatness = 150.0;    // Its rise over its scatter, which no natural peak reaches.

  double last, slope, peak;
  double level, seconds, count, entry;  // The mean, duration, readings and first slope of the stay within the band,
  double scatter;                       // and the sum of the squares of the readings' distances from that mean.
  double area, counted;                 // What it has hidden if it is cut off, and how much of that has counted.
  double risk;                          // What it has hidden if it is cut off and would still be rising.

  struct Gain {
    double area, variance;  // What a reading adds to the area that counts, and to its square.
    bool is_sure;
  };

  // Values change `spacing` apart. The range is `least` or more, and `is_range` says that this value is at its end.
  Gain add(double value, double dt, double spacing, double least, bool is_range) {
    const double size = std::abs(value), sign = std::copysign(1.0, value), was = slope;
    if (peak && value != last) slope += (value - last - slope * spacing) / (spacing + slope_time);
    last = value, peak = std::max(peak, size);
    if (size < least || std::abs(value - level) > band * size) {
      const Gain gain = seconds > longest ? Gain{} : settle();
      level = value, count = 1.0, entry = std::max({sign * was, sign * slope, 0.0});
      seconds = scatter = area = counted = risk = 0.0;
      return gain;
    }
    scatter += square(value - level) * count / (count + 1.0);
    level += (value - level) / ++count, seconds += dt;
    const double t = std::min(seconds, longest), whole = entry * (t + spacing) * (seconds + spacing) / 6.0;
    const bool is_top = size > (1.0 - 4.0 * band) * peak && (is_range || seconds <= longest);
    risk = is_top ? 3.0 * whole : 0.0;
    if (is_top && t > 1.5 * spacing && entry * t > 12.0 * band * size) area = sign * whole;
    return is_range ? settle() : Gain{};
  }

 private:
  Gain settle() {
    const bool is_flat = count > 3.0 && square(entry * std::min(seconds, longest)) * count > square(flatness) * scatter;
    const Gain gain{area - counted, square(area) - square(counted), is_flat && area};
    counted = area;
    return gain;
  }
};

// The usual time between readings: the longest of the recent ones, which one hole can only double.
inline double usual_interval(double usual, double dt) {
  return usual ? std::max(std::min(dt, 2.0 * usual), 0.98 * usual) : dt;
}

// A gyro's readings as turns about its own axes. Each reading is the mean rate since the one before.
struct Gyro {
  static constexpr double least_range = 2.0;        // rad/s
  static constexpr double least_glitch = 2.0;       // rad/s from the reading before, and further by
  static constexpr double glitch_steps = 10.0;      // so many of the recent steps between readings
  static constexpr double longest_glitch = 0.025;   // s, or else one reading
  static constexpr double longest_hold = 1.0;       // s, for which a rate stands in for later ones
  static constexpr double least_blind_rate = 0.05;  // rad/s, at which a body at rest may start to turn
  static constexpr double memory = 1.0;             // s, of the mean squares
  static constexpr double absent_walk = 0.3;        // rad/√s, of a body whose gyro has never been heard
  static constexpr double recent = 0.03;            // s
  static constexpr double note_interval = 60.0;     // s

  Vector rate;                 // The last reading that was believed.
  double is_heard;             // Whether there is one.
  double silence, interval;    // The time since the last reading, and the usual time between two.
  double held, hold, spacing;  // The time since the reading changed, that between the last two changes, and the usual.
  Vector smoothed;             // Its mean over the `recent` time, which leaves out the noise.
  double speed, unrest, roughness;  // The mean squares of the rate, of its derivative and of its steps.
  Vector withheld;                  // The turn that readings which may be a glitch would have added,
  double suspected;                 // and for how long they have lasted.
  Plateau plateaus[3];
  double quiet[2];  // The time until clipping, and a glitch, are reported again.

  struct Step {
    double seconds;
    Vector turn, variance;           // The variance is about each axis.
    Vector missed, missed_variance;  // What clipping may have hidden of the turn, and the growth of its square.
    Event event;
  };

  // Let time pass. Returns the variance per axis that this adds, if readings are missing.
  double wait(double dt) {
    const double before = std::max(silence, 2.0 * interval);
    silence += dt;
    for (double& time : quiet) time -= dt;
    if (!interval) return silence > 2.0 * longest_hold ? square(absent_walk) * dt : 0.0;
    return silence > before ? blind_variance(silence) - blind_variance(before) : 0.0;
  }

  // A `range` of zero is not known.
  Step hear(Vector reading, double range) {
    const double dt = silence, change = (reading - rate).norm();
    silence = 0.0;
    if (!is_heard || !dt) {
      if (!is_heard) rate = smoothed = reading;
      is_heard = 1.0;
      return {};
    }
    const bool is_hole = interval && dt > 2.5 * interval;
    interval = usual_interval(interval, dt);
    held += dt;
    if (change) spacing = std::min(hold, held), hold = held, held = 0.0;
    spacing = std::max(spacing, interval);
    Step step{};
    step.seconds = is_hole ? std::min(dt, longest_hold) : dt;
    step.turn = rate * step.seconds;
    const bool is_wild = change > least_glitch && change > least_glitch + glitch_steps * std::sqrt(roughness);
    if (is_wild && !is_hole && (!suspected || suspected + dt < longest_glitch)) {
      withheld += (reading - rate) * dt, suspected += dt;
      return step;
    }
    // Readings that are missing lay between the two that are not.
    step.turn += (reading - rate) * (is_hole ? 0.5 * step.seconds + 0.25 * interval : dt);
    if (suspected) settle(step, change);
    const double share = dt / (dt + memory);
    speed += share * (reading.squared() - speed);
    const Vector derivative = (reading - smoothed) * (1.0 / (dt + recent));
    smoothed += derivative * dt;
    unrest += share * (derivative.squared() - unrest);
    roughness += share * (square(change) * spacing / std::min(dt, spacing) - roughness);
    rate = reading;
    for (int j = 0; j < 3; ++j) {
      const bool is_range = range ? std::abs(reading[j]) > 0.98 * range : is_usual_range(reading[j]);
      const auto gain = plateaus[j].add(reading[j], dt, spacing, range ? 0.98 * range : least_range, is_range);
      step.missed[j] = gain.area, step.missed_variance[j] = gain.variance;
      if (gain.is_sure) note(step, clipping);
    }
    return step;
  }

  // For how long the last rate is carried on, to reach a time `ahead` of the present.
  double carried(double ahead, double lead) const { return std::min(silence, longest_hold + lead) + ahead; }

  // The variance about an axis of the error that the next readings will undo or explain: of carrying the rate on by
  // `delay`, of a withheld reading, of a swing that may be clipped, and of a value that is held for several readings.
  double passing_variance(int axis, double delay) const {
    const double age = spacing - interval;
    return blind_variance(std::min(silence, 2.0 * interval) + std::abs(delay)) +
           0.25 * (square(withheld[axis]) + square(plateaus[axis].risk)) + square(rate[axis] * age) / 4.0;
  }

 private:
  // The variance per axis of a turn that no reading covers. The rate changes as it has of late, up to its own size.
  double blind_variance(double seconds) const {
    const double change = std::min(0.25 * unrest * square(seconds), std::max(speed, rate.squared()));
    return 0.5 * (change + square(least_blind_rate * std::min(seconds, 1.0))) * square(seconds) +
           rate.squared() * square(std::max(seconds - longest_hold, 0.0));
  }

  // Whether a rate is within 2% of 125 degrees a second, or of a double, quadruple and so on of that.
  static bool is_usual_range(double value) {
    const double ratio = std::abs(value) / (125.0 * M_PI / 180.0);
    return ratio > 0.98 && std::abs(std::remainder(std::log2(ratio), 1.0)) < 0.03;
  }

  // Readings that jumped away were a glitch if the next one is back. Otherwise they may have been true.
  void settle(Step& step, double change) {
    if (change < 0.25 * withheld.norm() / suspected) {
      note(step, glitch);
    } else {
      step.turn += withheld;
      for (int j = 0; j < 3; ++j) step.variance[j] = square(0.5 * withheld[j]);
    }
    withheld = {}, suspected = 0.0;
  }

  void note(Step& step, Event event) {
    if (quiet[event - clipping] <= 0.0) step.event = event, quiet[event - clipping] = note_interval;
  }
};

// The parts of the magnetic field that do not depend on the heading, averaged while it was undisturbed.
struct UsualField {
  static constexpr double memory = 60.0;      // s; also the longest that a changed field is ignored
  static constexpr double recent_time = 0.5;  // s

  double level, height, age;
  double disturbed;    // For how many seconds the field has been off them by more than the tolerance.
  double disturbance;  // The recent mean square of its distance from them, over the level part.

  void add(Vector field, double seconds, double tolerance) {
    const double own = std::hypot(field.x, field.y);
    // A field that has lasted longer than the usual one is the new usual one.
    if (disturbed >= age) *this = {own, field.z, 0.0, 0.0, disturbance};
    const double distance = square(own - level) + square(field.z - height), share = distance / square(level);
    disturbance = std::max(share, disturbance + (share - disturbance) * seconds / (seconds + recent_time));
    disturbance = tolerance ? std::min(disturbance, 1.0) : 0.0;
    const bool is_off = tolerance && distance > square(tolerance) * (square(level) + square(height));
    disturbed = is_off ? disturbed + seconds : 0.0;
    if (is_off) return;
    age = std::min(age + seconds, memory);
    level += (own - level) * seconds / age, height += (field.z - height) * seconds / age;
  }
};

}  // namespace hrdf
