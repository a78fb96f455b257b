// The IMM's prediction: its models are mixed, and each then moves by its own process noise.
#pragma once

#include "imm.h"

namespace hrdf {

// A model that has just been seeded finds its sensor's noise from so few measurements.
constexpr double fresh_count = 6.0;
// And its variance is then at most this many times that of the others.
constexpr double fresh_ratio = 10.0;
// A model that is less probable counts for next to nothing in seeding others. Its width, which moments
// cannot tell from a rare event, would otherwise leak into the narrowest.
constexpr double probable = 0.03;
// The variance of a derivative that a filter without it could hide, over that of the one below
// times its bandwidth squared.
constexpr double hidden = 0.15;
// A silence is no gap until it is this long, in seconds, and three intervals.
constexpr double least_silence = 0.5;
// The restless models' shares follow this many of their switches.
constexpr double remembered_switches = 30.0;
// Whatever the noise, no relative model's level goes beyond these: in rad and seconds, and in rad
// and intervals. Faster ones would follow outliers.
constexpr double fastest_walk = 1.5, fastest_wander = 15.0, fastest_jerk = 150.0, longest_step = 0.15;
// No model turns further in a usual interval, in rad.
constexpr double longest_turn = 2.5;
// Across a gap, a model carries its rates on for about this many of its settling times.
constexpr double horizon = 10.0;

// The moments of some models, from which others are seeded.
struct Pool {
  double weight, *mean, *covariance, *noise;
  double walking, steady, straight;  // The shares that have no rate, no acceleration and no spin.

  // `weigh(block, index)` gives the models' weights.
  template <class Weigh>
  HRDF_INLINE Pool(const Belief& belief, const Component& component, Weigh weigh) {
    const long n = belief.states(), noises = 3 * belief.channels, size = n + n * n + noises;
    mean = belief.arena.take(size);
    covariance = mean + n;
    noise = covariance + n * n;
    Quad *sums = quads(belief, size + n + belief.blocks()), *gap = sums + size, *weights = gap + n;
    Quad all{}, used{}, kinds[3] = {};
    for (long i = 0; i < size; ++i) sums[i] = Quad{};
    each_block(belief, component,
               [&](ModelBlock block, long index) HRDF_INLINED { all += weights[index] = weigh(block, index); });
    weight = total(all);
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      const ImmModels& row = belief.table[index];
      const Quad part =
          smaller(larger((1.0 / (probable * weight)) * weights[index] - 0.2, Quad{} + 1e-9), Quad{} + 1.0);
      const Quad w = weights[index] *= part * part;
      used += w;
      kinds[0] += w * larger(1.0 - row.order, Quad{});
      kinds[1] += w * smaller(2.0 - row.order, Quad{} + 1.0);
      kinds[2] += w * (1.0 - row.spins);
      for (long a = 0; a < block.used; ++a) sums[a] += w * block.mean[a];
      for (long i = 0; i < noises; ++i) sums[n + n * n + i] += w * (&block.noise->ratio)[i];
    });
    const double scale = 1.0 / total(used);
    walking = scale * total(kinds[0]), steady = scale * total(kinds[1]), straight = scale * total(kinds[2]);
    for (long a = 0; a < n; ++a) mean[a] = scale * total(sums[a]);
    for (long i = 0; i < noises; ++i) noise[i] = scale * total(sums[n + n * n + i]);
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      const Quad w = weights[index];
      if (scale * total(w) < 1e-5) return;
      for (long a = 0; a < n; ++a) {
        gap[a] = block.mean[a] - mean[a];
        for (long b = 0; b <= a; ++b) sums[n + a * n + b] += w * (block(a, b) + gap[a] * gap[b]);
      }
    });
    for (long a = 0; a < n; ++a) {
      for (long b = 0; b <= a; ++b) covariance[a * n + b] = covariance[b * n + a] = scale * total(sums[n + a * n + b]);
    }
    complete(belief, component.frame);
  }

 private:
  // The derivatives that its models lack, they did not know to be zero.
  void complete(const Belief& belief, const double* x) {
    const long k = belief.rank, n = belief.states();
    const auto variance = [&](long first, long size) {
      double sum = 0.0;
      for (long a = first; a < first + size; ++a) sum += covariance[a * n + a];
      return sum / size;
    };
    double finest = 1.0, across[3], velocity[3], *rate = mean + k, *acceleration = rate + 3;
    for (long c = 0; c < belief.channels; ++c) {
      if (belief.channel[c].variance > 0.0) finest = std::min(finest, belief.channel[c].variance * noise[3 * c]);
    }
    const double position = variance(0, k) * (k == 2 ? 1.0 : 4.0);
    const double bandwidth = std::min(position / finest, 1.0) / belief.header.interval;
    const double unknown_rate = walking * hidden * position * bandwidth * bandwidth;
    const double known_acceleration = belief.orders > 1 ? variance(k + 3, 3) : 0.0;
    const double unknown_acceleration =
        steady * hidden * position * bandwidth * bandwidth * bandwidth * bandwidth / 16.0;
    for (long a = k; a < k + 3 * belief.orders; ++a)
      covariance[a * n + a] += a < k + 3 ? unknown_rate : unknown_acceleration;
    if (k != 2) return;
    // A spin s and an acceleration of -s times the velocity bend a path alike.
    reject(rate, x, Fixed<3>{}, across);
    cross(rate, x, velocity);
    const double speed = dot(across, across, 3), spin = dot(rate, x, 3),
                 told = speed * speed + known_acceleration + 1e-300;
    const double implied = belief.orders > 1 ? -dot(acceleration, velocity, 3) * speed / told : 0.0;
    const double doubt =
        speed * (std::max(straight - (1.0 - steady), 0.0) + (1.0 - steady) * known_acceleration / told);
    for (long i = 0; i < 3; ++i) {
      rate[i] += implied * x[i];
      if (belief.orders > 1) acceleration[i] -= spin * velocity[i];
      for (long j = 0; j < 3; ++j) covariance[(k + i) * n + k + j] += doubt * x[i] * x[j];
    }
  }
};

// The variance of the finest sensor, as each model sees it.
HRDF_INLINE Quad finest(const Belief& belief, const ModelBlock& block) {
  Quad least = Quad{} + 1.0;
  for (long c = 0; c < belief.channels; ++c) {
    if (belief.channel[c].variance > 0.0) least = smaller(least, belief.channel[c].variance * block.noise[c].ratio);
  }
  return least;
}

// The variances that four models' state, rate and acceleration gain in a second.
struct Levels {
  Quad walk, wander, jerk;

  HRDF_INLINE Levels(const Belief& belief, const ModelBlock& block, const ImmModels& row) {
    const Quad absolute = 1.0 - row.relative, rate = absolute + row.relative * (1.0 / belief.header.interval);
    const Quad unit = absolute + row.relative * finest(belief, block), square = rate * rate;
    const auto level = [&](const Quad& value, double fastest, const Quad& per_second) HRDF_INLINED {
      const Quad most = smaller(longest_step * longest_step * per_second, Quad{} + fastest * fastest);
      return smaller(value * unit * per_second, most + 1e300 * absolute);
    };
    walk = level(row.walk, fastest_walk, rate);
    wander = level(row.wander, fastest_wander, rate * square);
    jerk = level(row.jerk, fastest_jerk, rate * square * square);
  }
};

// The interacting-multiple-model mixing. Any model may become any other, seldom; the restless ones
// become one another often, in the shares that they have lately had.
inline void interact(const Belief& belief, Component& component, double dt) {
  const long k = belief.rank;
  const double intervals = dt / belief.header.interval, usual = std::max(3.0 * belief.header.interval, least_silence);
  const double silence = belief.forgetting * std::max(dt / usual - 1.0, 0.0);
  const auto leaving = [&](long index) HRDF_INLINED {
    return smaller(belief.table[index].leaving * intervals + silence, Quad{} + 0.5);
  };
  const double switching = std::min(-std::expm1(-belief.restlessness * dt), 0.8);
  double restless = 0.0, restless_prior = 0.0;
  each_block(belief, component, [&](ModelBlock block, long index) {
    restless += total(belief.table[index].restless * block.probability);
    restless_prior += total(belief.table[index].restless * belief.table[index].prior);
  });
  Quad* gap = quads(belief, belief.states());
  vectorized([&]() HRDF_INLINED {
    const Pool all(belief, component,
                   [&](ModelBlock block, long index) HRDF_INLINED { return leaving(index) * block.probability; });
    const Pool own =
        restless_prior == 0.0 ? all : Pool(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
          return (leaving(index) * restless_prior + (1.0 - leaving(index)) * switching * belief.table[index].restless) *
                 block.probability;
        });
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      const ImmModels& row = belief.table[index];
      const bool is_restless = row.restless[0] > 0.0;
      const Pool& source = is_restless ? own : all;
      Quad seeded = all.weight * row.prior, stay = 1.0 - leaving(index);
      if (is_restless) {
        block.share += switching / remembered_switches * (block.probability / (restless + 1e-300) - block.share);
        seeded = own.weight * (0.9 * block.share + 0.1 * row.prior / restless_prior);
        stay *= 1.0 - switching;
      }
      block.probability = stay * block.probability + seeded;
      const Quad f = seeded / (block.probability + 1e-300);
      block.blend(f, source, gap);
      for (long c = 0; c < belief.channels; ++c) {
        Quad* noise = &block.noise[c].ratio;
        for (long i = 0; is_restless && i < 3; ++i) noise[i] += f * (source.noise[3 * c + i] - noise[i]);
        // A steady model keeps its own noise, and so is ready should all that it sees be noise.
        if (is_restless) continue;
        block.noise[c].count -= f * larger(block.noise[c].count - fresh_count, Quad{});
        block.noise[c].ratio -= f * larger(block.noise[c].ratio - fresh_ratio * source.noise[3 * c], Quad{});
      }
      // A manoeuvre may have begun before now.
      if (!is_restless) return;
      const Quad gained =
          source.walking * f * row.settling * belief.header.interval * Levels(belief, block, row).wander;
      for (long a = k; a < k + 3; ++a) block(a, a) += gained;
    });
  });
}

// Over one step, for each of four models: how the turn, the rate and the acceleration (0, 1, 2)
// follow from the rate and the acceleration before, and the covariance that they gain.
struct RateStep {
  Quad a01, a02, a11, a12, a22, q00, q01, q02, q11, q12, q22;

  HRDF_INLINE RateStep(const ImmModels& row, const Levels& levels, double dt, double interval) {
    const Quad first = smaller(row.order, Quad{} + 1.0), second = row.order - first;
    const double t2 = dt * dt, t3 = t2 * dt;
    a01 = first * dt, a11 = first;
    q00 = Quad{} + t3 / 3.0, q01 = Quad{} + t2 / 2.0, q11 = Quad{} + dt;
    for (int lane = 0; total(row.fading) > 0.0 && lane < 4; ++lane) {
      const double b = row.fading[lane], x = b * dt;
      if (x < 1e-7) continue;
      const double lost = -std::expm1(-x);  // An integrated Ornstein-Uhlenbeck process.
      a01[lane] = lost / b;
      a11[lane] = 1.0 - lost;
      q00[lane] = x < 1e-3 ? t3 * (1.0 / 3.0 - 0.25 * x) : (x - lost - 0.5 * lost * lost) / (b * b * b);
      q01[lane] = 0.5 * lost * lost / (b * b);
      q11[lane] = lost * (1.0 - 0.5 * lost) / b;
    }
    Quad kept = Quad{} + 1.0;
    if (dt > 2.0 * interval) {
      const Quad reach = larger(horizon * interval * row.settling, Quad{} + std::max(least_silence, 3.0 * interval));
      const Quad late = (dt - 2.0 * interval) / reach * smaller(row.settling * 1e9, Quad{} + 1.0);
      kept = 1.0 / root(1.0 + late * late);
    }
    a01 *= kept, a11 *= kept;
    a22 = second * kept, a12 = a22 * kept * dt, a02 = a12 * (dt / 2.0);
    q00 = levels.walk * dt + levels.wander * q00 + levels.jerk * (t3 * t2 / 20.0);
    q01 = levels.wander * q01 + levels.jerk * (t2 * t2 / 8.0);
    q11 = levels.wander * q11 + levels.jerk * (t3 / 3.0);
    q02 = levels.jerk * (t3 / 6.0), q12 = levels.jerk * (t2 / 2.0), q22 = levels.jerk * dt;
  }
};

// The step in a frame's chart (rank x 3) for a change of the rotation vector that led to it.
inline void turn_gain(const double* frame, long k, const double* vector, double* gain) {
  world_axes(frame, k, gain);
  // The left Jacobian of the exponential map.
  const double square = dot(vector, vector, 3), angle = std::sqrt(square);
  const double first = angle > 0.1 ? (1.0 - std::cos(angle)) / square : 0.5 - square / 24.0;
  const double second = angle > 0.1 ? (1.0 - std::sin(angle) / angle) / square : 1.0 / 6.0;
  for (double* row = gain; row < gain + 3 * k; row += 3) {
    double once[3], twice[3];
    cross(row, vector, once);
    cross(once, vector, twice);
    for (int j = 0; j < 3; ++j) row[j] += first * once[j] + second * twice[j];
  }
}

// Faster turns alias, so no measurement would hold them back: they would feed on outliers.
template <long K, long Orders>
HRDF_INLINE void limit_rates(const ModelBlock& block, double interval) {
  Quad square{};
  for (long a = K; a < K + 3 * Orders; ++a) {
    const double time = a < K + 3 ? interval : interval * interval;
    square += time * time * (block.mean[a] * block.mean[a] + block(a, a));
  }
  const Quad excess = larger(1.0 / (longest_turn * longest_turn) * square, Quad{} + 1.0);
  if (total(excess) == 4.0) return;
  block.stretch(K, K + 3 * Orders, 1.0 / root(excess));
  for (long a = K; a < K + 3 * Orders; ++a) block.mean[a] /= root(excess);
}

// The Kalman prediction of four models. The frame at `x`, whose rate is `tilt`, has turned by `turn`.
template <long K, long Orders>
HRDF_INLINE void advance_block(const Belief& belief, const ModelBlock& block, const ImmModels& row, const RateStep t,
                               const double* x, const double* tilt, const double* turn, const double* gain) {
  const Quad straight = 1.0 - row.spins;
  if (Orders)
    block.transform([&](Quad* z, long s) HRDF_INLINED {
      const auto along = [&](long first) HRDF_INLINED {
        return x[0] * z[first * s] + x[1] * z[(first + 1) * s] + x[2] * z[(first + 2) * s];
      };
      const Quad spin = K == 2 ? straight * (along(K) + tilt[0] * z[0] + tilt[1] * z[s]) : Quad{};
      const Quad spin_up = K == 2 && Orders > 1 ? straight * along(K + 3) : Quad{};
      Quad turned[3];
      for (long j = 0; j < 3; ++j) {
        Quad& rate = z[(K + j) * s];
        if (K == 2) rate -= x[j] * spin;
        turned[j] = t.a01 * rate;
        rate *= t.a11;
        if (Orders == 1) continue;
        Quad& acceleration = z[(K + 3 + j) * s];
        if (K == 2) acceleration -= x[j] * spin_up;
        turned[j] += t.a02 * acceleration;
        rate += t.a12 * acceleration;
        acceleration *= t.a22;
      }
      for (long a = 0; a < K; ++a) {
        z[a * s] += gain[3 * a] * turned[0] + gain[3 * a + 1] * turned[1] + gain[3 * a + 2] * turned[2];
      }
    });
  Quad spread{};
  for (long a = 0; a < K; ++a) {
    block.mean[a] -= dot(gain + 3 * a, turn, 3);
    block(a, a) += (K == 2 ? 1.0 : 0.25) * t.q00;
    spread += block(a, a) + 0.25 * block.mean[a] * block.mean[a];
    for (long j = 0; Orders && j < 3; ++j) {
      block.add(a, K + j, gain[3 * a + j] * t.q01);
      if (Orders > 1) block.add(a, K + 3 + j, gain[3 * a + j] * t.q02);
    }
  }
  for (long j = K; Orders && j < K + 3; ++j) {
    block(j, j) += t.q11;
    if (Orders == 1) continue;
    block.add(j, j + 3, t.q12);
    block(j + 3, j + 3) += t.q22;
  }
  // Nothing is wider than a uniform distribution, or further off than the antipode.
  const Quad excess = larger(1.0 / (K * belief.widest()) * spread, Quad{} + 1.0);
  if (total(excess) == 4.0) return;
  block.stretch(0, K, 1.0 / excess);
  for (long a = 0; a < K; ++a) {
    block.mean[a] /= excess;
    block(a, a) += (1.0 - 1.0 / excess) * belief.widest();
  }
}

// Predict each model, and move the frame by their mean.
template <long K, long Orders>
void advance(const Belief& belief, Component& component, double dt) {
  // A model that does not spin keeps to a great circle: its rates are normal to its direction.
  const double x[3] = {component.frame[0], component.frame[1], component.frame[2]};
  const double tilt[2] = {dot(component.rate, component.frame + 3, 3), dot(component.rate, component.frame + 6, 3)};
  RateStep* steps = reinterpret_cast<RateStep*>(belief.arena.take(belief.blocks() * width<RateStep>));
  vectorized([&]() HRDF_INLINED {
    Quad turns[3] = {};
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      const ImmModels& row = belief.table[index];
      limit_rates<K, Orders>(block, belief.header.interval);
      const RateStep& step = steps[index] = RateStep(row, Levels(belief, block, row), dt, belief.header.interval);
      for (long j = 0; j < 3; ++j) {
        turns[j] += block.probability * step.a01 * block.mean[K + j];
        if (Orders > 1) turns[j] += block.probability * step.a02 * block.mean[K + 3 + j];
      }
    });
    const double turn[3] = {total(turns[0]), total(turns[1]), total(turns[2])};
    double gain[3 * K];
    turn_frame(component.frame, K, turn);
    turn_gain(component.frame, K, turn, gain);
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      const auto move = [&](auto orders) HRDF_INLINED {
        advance_block<K, orders>(belief, block, belief.table[index], steps[index], x, tilt, turn, gain);
      };
      // Without an acceleration in the state, the next vector is a bias.
      const long orders = std::min((block.used - K) / 3, Orders);
      orders == 0 ? move(Fixed<0>{}) : orders == 1 ? move(Fixed<1>{}) : move(Fixed<Orders>{});
    });
  });
}

// Count an update into the usual interval between two, on which a gap has little effect.
inline void count_update(Header& header) {
  if (!(header.elapsed > 0.0)) return;
  const double longest = header.steps < 5.0 ? INFINITY : 10.0 * header.interval;
  header.interval += (std::min(std::exchange(header.elapsed, 0.0), longest) - header.interval) / header.steps;
  header.steps = std::min(header.steps + 1.0, 50.0);
}

// Forget the rate and the acceleration. A step may then turn the state by half a radian or so.
inline void forget_rates(const Belief& belief, Component& component) {
  const long k = belief.rank;
  const double interval = std::max(belief.header.interval, 1e-9);
  const double rate = std::min(belief.first_rate, 0.5 / interval), quickening = std::min(0.5, 0.1 / interval);
  each_block(belief, component, [&](ModelBlock block, long) {
    block.stretch(k, k + 3 * belief.orders, Quad{});
    for (long a = 0; a < std::min(3 * belief.orders, block.used - k); ++a) {
      block.mean[k + a] = Quad{};
      block(k + a, k + a) += rate * rate * (a < 3 ? 1.0 : quickening * quickening);
    }
  });
  std::fill_n(component.rate, 3, 0.0);
  component.rate[3] = rate * rate;
}

}  // namespace hrdf
