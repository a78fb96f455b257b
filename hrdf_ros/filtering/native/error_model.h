// How a sensor's errors differ from white noise, as its readings alone show it. docs/auto.md explains
// each model, and test/filtering/error_twin.py has them in NumPy. Every record starts as zeros.
#pragma once

#include "octaves.h"

namespace hrdf {

HRDF_INLINE double square_of(const Quad& x) { return total(x * x); }

// A bit for each pair of homogeneous coordinates whose ratio has not changed. Normalising a rounded
// vector hides its grid, but leaves these.
inline double kept_ratios(const Quad& point, const Quad& old) {
  int bits = 0;
  for (int i = 1; i < 4; ++i) {
    for (int j = 0; j < i; ++j) {
      bits = 2 * bits + (std::abs(point[i] * old[j] - point[j] * old[i]) < 1e-13 * std::abs(point[i] * old[j]));
    }
  }
  return bits;
}

// A value comes again because it is rounded, or because a driver sends it again. Only the first is news.
// On a grid, the second differences take a few sizes over and over, or some coordinates stay as others move.
struct Repeats {
  double variance;                    // Of the rounding, per axis.
  double is_rounded;                  // Whether the values lie on a grid.
  double is_held;                     // Whether they are sent again.
  double usual_run;                   // The mean of `run` at a change.
  double run;                         // How often the newest value has come again.
  double changes;                     // How many values were new.
  double tests, on_grid, leaps;       // Of the recent changes: their count, and the shares of steps and of leaps.
  double log_step, least, last_kept;  // The steps' mean log square; the least recent square; the last `kept`.
  Quad last, change, bend;            // The last value, and its first and second differences.
  Quad sizes;                         // The squares of the last four second differences.

  // Whether the newest value only says again what the one before it said. One that stays may be true.
  bool is_stale() const { return is_held && run > 0.0 && run <= 2.0 * usual_run + 2.0; }
  // Whether it says anything of the noise.
  bool shows_noise() const { return changes > 1.0 && (run == 0.0 || is_rounded); }

  // `value` is two angles or a quaternion, and `kept` its `kept_ratios`.
  void add(const Quad& value, double kept) {
    const Quad before = change, bent = bend;
    change = changes > 0.0 ? value - last : Quad{};
    last = value, bend = change - before;
    if (changes > 0.0 && square_of(change) == 0.0) {
      ++run;
    } else {
      const double longest = 2.0 * usual_run + 20.0;
      // A steady turn bends the same way all the time.
      const bool alternates = run > 0.0 || total(bend * bent) < 0.5 * square_of(bend);
      if (square_of(bend) > 1e-3 * square_of(change)) test(square_of(bend), kept, alternates, run > longest);
      usual_run += (std::min(run, longest) - usual_run) / std::clamp(changes, 1.0, 16.0);
      ++changes, run = 0.0;
      // A rounded value leaves a long run by one step, in one coordinate.
      is_held = tests > 1.0 && (is_rounded ? usual_run > 0.8 && leaps > 0.4 : usual_run > 0.3 && on_grid < 0.3);
    }
    // An error that is uniform over a step has a twelfth of its square. Noise that is wide enough to
    // make it white also hides the grid.
    variance = is_rounded                 ? std::exp(log_step) / 12.0
               : run > 0.0 && !is_stale() ? std::min(sizes[0], 30.0 * least) / 12.0
                                          : 0.0;
  }

 private:
  void test(double size, double kept, bool alternates, bool ends_long_run) {
    // Outliers and echoes jump alike too, but theirs are not the smallest changes.
    least = least ? std::min(1.05 * least, size) : size;
    if (on_grid > 0.15 && size > 300.0 * least && !ends_long_run) return;
    // The grid of a normalised vector looks a little different from each of its points.
    const double tolerance = (alternates && size < 10.0 * least) * (kept ? 0.1 : 0.004) * size;
    bool recurs = ends_long_run || (kept && kept != last_kept && size < 100.0 * least);
    for (int i = 0; i < 4; ++i) recurs = recurs || std::abs(size - sizes[i]) < tolerance;
    sizes = Quad{size, sizes[0], sizes[1], sizes[2]}, last_kept = kept;
    tests = std::min(tests + 1.0, 40.0);
    on_grid += (recurs - on_grid) / tests;
    leaps += ((!kept && size > 1.5 * least) - leaps) / tests;
    is_rounded = on_grid > (tests < 12.0 ? (usual_run > 1.0 ? 0.4 : 0.7) : is_rounded ? 0.15 : 0.4);
    if (recurs) log_step += (std::log(size) - log_step) / (on_grid * tests);
  }
};

// A sensor may sample evenly though its stamps are uneven. The target's progress between readings tells.
struct Clock {
  double is_even;
  double shift;                           // The sum of all that it has added to the time steps.
  double count, period, offset, scatter;  // A line through the stamps; the last one's offset; their variance.
  double unevenness, last, repeating;     // The time steps' variance; the last; how often one is as the last.
  double evidence, variance;              // The log odds that it is even; the mean square of a move's NIS.
  double progress, square, spans[2];      // Recent moves: along `trend`, squared, and their durations by both clocks.
  Quad trend, waiting;                    // Their mean; and the last one, whose noise is in the next as well.
  double waiting_spans[2];

  // The time since the last reading, were the sensor's clock even. A gap takes whole periods.
  double tick(double dt) {
    count = std::min(count + 1.0, 400.0);
    offset += dt - period;
    const bool is_gap = (is_even || count > 20.0) && offset > std::max(0.5 * period, 4.5 * std::sqrt(scatter));
    const double missed = is_gap ? std::round(offset / period) * period : 0.0;
    offset -= missed;
    // Recursive least squares, over so many stamps.
    const double n = count + 1.0, weight = 1.0 / std::min(count, 50.0);
    period += 6.0 / (n * (n + 1.0)) * offset;
    offset *= 1.0 - 2.0 * (2.0 * n - 1.0) / (n * (n + 1.0));
    scatter += weight * (offset * offset - scatter);
    unevenness += weight * ((dt - missed - period) * (dt - missed - period) - unevenness);
    repeating += weight * ((dt > 0.2 * period && std::abs(dt - last) < 0.01 * dt) - repeating), last = dt;
    return std::max(period, 0.0) + missed;
  }

  // A sequential probability ratio test: does a move go with `even`, or with `dt`?
  void weigh(const Quad& moved, double dt, double even) {
    const double real = std::clamp(progress / (square + 1e-300), 0.0, 1.0);  // The share that is not noise.
    const double by_stamps = square_of(moved - real * std::min(dt / (spans[0] + 1e-300), 100.0) * trend);
    const double by_period = square_of(moved - real * std::min(even / (spans[1] + 1e-300), 100.0) * trend);
    const double nis = std::min(by_stamps, by_period), weight = 1.0 / std::min(count, 16.0);
    const bool is_outlier = count > 4.0 && nis > 16.0 * variance;
    variance += weight * ((is_outlier ? 3.0 * variance + 1e-16 : nis) - variance);
    if (is_outlier) return;
    evidence = std::clamp(evidence + std::clamp((by_stamps - by_period) / (variance + 1e-300), -2.0, 2.0), -8.0, 8.0);
    progress += weight * (total(moved * trend) * spans[1] - progress);
    square += weight * (square_of(trend) * even - square);
    trend += 0.25 * (waiting - trend), waiting = moved;
    spans[0] += 0.25 * (std::exchange(waiting_spans[0], dt) - spans[0]);
    spans[1] += 0.25 * (std::exchange(waiting_spans[1], even) - spans[1]);
    // Jitter stays near the line. Stamps that wander off are of a sensor that samples when it likes,
    // and those that mostly keep their step are true but for gaps.
    const bool is_jitter = scatter < 3.0 * unevenness && repeating < 0.5;
    is_even = is_jitter && evidence > (is_even ? -1.0 : 1.0);
  }
};

// Two alpha-beta filters follow the readings: one the target, and one the way from it to a second
// cluster. That is an echo if it lies well apart, and readings keep coming back to it.
struct Clusters {
  double share;   // Of the readings in the second cluster.
  double heard;   // The recent share of the time in which it was an echo.
  double spread;  // The median of the first one's squared innovations.
  double count, hits, since, returns, run, staying, was_found;
  Quad point, velocity, way, way_rate;

  bool has_echo() const { return returns >= 2.0 && square_of(way) > 14.0 * spread; }
  // Where a mirror's image nears the target, the two cannot be told apart, and pull the estimate.
  double bias() const {
    return heard > 0.2 && !has_echo() ? share * share * std::min(square_of(way), 14.0 * spread) : 0.0;
  }

  // Returns whether the reading is an echo.
  bool add(const Quad& reading, double dt, double period, double least_spread) {
    ++count, since += dt;
    point += dt * velocity, way += dt * way_rate;
    const Quad first = reading - point, second = first - way;
    const double square = square_of(first), other = square_of(second), apart = square_of(way);
    const bool was_echo = has_echo(), is_far = square > 2.0 * spread;
    const bool is_second = is_far && (was_echo ? square : 0.25 * apart) > other, is_apart = square > 8.0 * spread;
    // A manoeuvre leaves the first cluster too, but does not come back to it.
    if (was_found && !is_second) returns = std::min(returns + (square < 4.0 * spread), 8.0), was_found = false;
    if (is_apart && !run) was_found = other < apart / 8.0, returns = std::max(returns - 0.7 * !was_found, 0.0);
    if (run == 1.0 || run == 2.0) staying += (is_second - staying) / 30.0;
    run = is_second ? run + 1.0 : 0.0;
    share += (is_second - share) / std::min(count + 3.0, 100.0);
    heard += (was_echo - heard) / std::min(count, 300.0);
    if (is_second) {
      if (other < 0.25 * apart) {
        way += std::max(1.0 / ++hits, 0.3) * second;
        if (returns) way_rate += 0.04 * second / std::max(since, period);
        since = 0.0;
      }
      // The target is where most readings are; or where they stay for longer than an echo would.
      const bool stays = was_echo ? std::pow(std::max(staying, share), run) < 1e-6 : run >= 6.0;
      if (!stays && share < 0.55) return was_echo;
      point += way, velocity += way_rate, way = -way, way_rate = -way_rate;
      share = stays ? 0.0 : 1.0 - share, returns *= !stays, run = was_found = 0.0;
      return false;
    }
    // An echo that has not come for so long has gone.
    const bool is_old = since * std::max(share, 0.02) > 4.0 * period;
    if (is_old) returns *= 0.8, way_rate = Quad{};
    if (is_far && returns < 0.5 && (is_apart || since > 8.0 * period))
      way = first, way_rate = Quad{}, hits = 1.0, since = 0.0;
    const Quad step = std::min(4.0 * spread / (square + 1e-300), 1.0) * first;  // An outlier's is next to none.
    point += 0.55 * step, velocity += 0.2 * step / std::max(dt, period);
    spread = std::max(towards_median(spread, square, count), least_spread);
    return false;
  }
};

// All that is known of one sensor's errors, beside their variance and the outlier share.
struct ErrorModel {
  double lasting;        // The variance per axis of a Gauss-Markov error, in rad^2.
  double is_ignored;     // Whether the newest reading was a stale repeat or an echo.
  double since;          // The seconds since the last reading that was new.
  double is_active;      // Whether more than its repeats are looked for.
  double time, longest;  // Of the newest reading; and the most readings that a spectrum has had.
  Repeats repeats;
  Clock clock;
  Clusters clusters;
  Quad last;  // The last reading.
  Octaves octaves;

  // Forget where the target was.
  void interrupt() {
    if (clusters.count || octaves.count()) clusters = Clusters{}, octaves = Octaves{}, clock = Clock{0.0, clock.shift};
  }

  // Take a new reading, as a unit vector. `variance` is the stated one.
  // Returns the seconds that the sensor's own clock adds to the time step.
  double add(const Quad& reading, double variance) {
    const double dt = std::exchange(since, 0.0);
    const Quad moved = reading - last;
    last = reading;
    // The first stamps may be one burst, which gives no idea of a speed.
    if (clock.count < 40.0 && dt > 100.0 * clock.period && clock.count) clusters = Clusters{};
    const double even = dt > 0.0 && (clusters.count || clock.count) ? clock.tick(dt) : 0.0;
    if (!clusters.count) {
      clusters.count = 1.0, clusters.point = reading, clusters.spread = variance;
      return 0.0;
    }
    if (!(dt > 0.0)) return 0.0;
    const bool was_even = clock.is_even;
    clock.weigh(moved, dt, even);
    if (was_even != bool(clock.is_even)) octaves = Octaves{}, lasting = longest = 0.0;
    const double step = clock.is_even ? even : dt;
    time += step;
    is_ignored = clusters.add(reading, step, even, std::max(6.0 * repeats.variance, 1e-14));
    return step - dt;
  }

  // The filter has taken a reading, and for no outlier. `axes` is how many it measures.
  void accept(const Quad& reading, long axes) {
    time += std::exchange(since, 0.0);
    if (octaves.count() && !(time - octaves.band[0].times[0] > 1e-3 * clock.period)) return;
    octaves.add(reading, time, axes, 6.0 * repeats.variance);
    const long count = octaves.count();
    if (count % (count < 160 ? 8 : 64)) return;
    // What a long spectrum has found stands until the next is long too.
    if (count >= std::clamp(0.5 * longest, 24.0, 128.0)) lasting = octaves.lasting(axes);
    longest = std::max(longest, double(count));
  }
};

}  // namespace hrdf
