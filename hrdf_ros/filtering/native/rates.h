// A bank's step through time: its members trade places, and each moves by its own model.
#pragma once

#include "bank.h"

namespace hrdf {

// A member that has just been seeded finds its sensor's noise from so few measurements.
constexpr double fresh_count = 4.0;
// The restless members' shares follow this many of their switches.
constexpr double remembered_switches = 30.0;

// The moments of some blocks' members.
struct Pool {
  double weight, *mean, *covariance, *noise;

  // `weigh(block, index)` gives the members' weights.
  template <class Weigh>
  HRDF_INLINE Pool(const Belief& belief, const Mode& mode, Weigh weigh) {
    const long n = belief.states(), noises = 3 * belief.channels, size = n + n * n + noises;
    mean = belief.arena.take(size);
    covariance = mean + n;
    noise = covariance + n * n;
    Quad *sums = quads(belief, size + n), *gap = sums + size, all{};
    for (long i = 0; i < size; ++i) sums[i] = Quad{};
    each_block(belief, mode, [&](Quartet block, long index) HRDF_INLINED {
      const Quad w = weigh(block, index);
      all += w;
      for (long a = 0; a < n; ++a) sums[a] += w * block.mean[a];
      for (long i = 0; i < noises; ++i) sums[n + n * n + i] += w * (&block.noise->ratio)[i];
    });
    weight = total(all);
    const double scale = 1.0 / weight;
    for (long a = 0; a < n; ++a) mean[a] = scale * total(sums[a]);
    for (long i = 0; i < noises; ++i) noise[i] = scale * total(sums[n + n * n + i]);
    each_block(belief, mode, [&](Quartet block, long index) HRDF_INLINED {
      const Quad w = weigh(block, index);
      if (total(w) < 1e-12 * weight) return;
      for (long a = 0; a < n; ++a) {
        gap[a] = block.mean[a] - mean[a];
        for (long b = 0; b <= a; ++b) sums[n + a * n + b] += w * (block(a, b) + gap[a] * gap[b]);
      }
    });
    for (long a = 0; a < n; ++a) {
      for (long b = 0; b <= a; ++b) covariance[a * n + b] = covariance[b * n + a] = scale * total(sums[n + a * n + b]);
    }
  }
};

// The variance of the finest sensor, as each member sees it.
HRDF_INLINE Quad finest(const Belief& belief, const Quartet& block) {
  Quad least = Quad{} + 1.0;
  for (long c = 0; c < belief.channels; ++c) {
    if (belief.channel[c].variance > 0.0) least = -larger(-least, -belief.channel[c].variance * block.noise[c].ratio);
  }
  return least;
}

// The variances that four members' state, rate and acceleration gain in a second.
struct Levels {
  Quad walk, wander, jerk;

  HRDF_INLINE Levels(const Belief& belief, const Quartet& block, const Members& row) {
    const Quad absolute = 1.0 - row.relative, interval = absolute + row.relative * belief.header.interval;
    const Quad unit = (absolute + row.relative * finest(belief, block)) / interval, square = interval * interval;
    walk = row.walk * unit;
    wander = row.wander * unit / square;
    jerk = row.jerk * unit / (square * square);
  }
};

// The interacting-multiple-model mixing. Any member may become any other, seldom; the restless ones
// become one another often, in the shares that they have lately had.
inline void interact(const Belief& belief, Mode& mode, double dt) {
  const long k = belief.rank;
  const double change = std::min(belief.change * dt / belief.header.interval, 0.05);
  const double switching = std::min(-std::expm1(-belief.restlessness * dt), 0.5);
  double restless = 0.0, restless_prior = 0.0;
  each_block(belief, mode, [&](Quartet block, long index) {
    restless += total(belief.table[index].restless * block.probability);
    restless_prior += total(belief.table[index].restless * belief.table[index].prior);
  });
  Quad* gap = quads(belief, belief.states());
  vectorized([&]() HRDF_INLINED {
    const Pool all(belief, mode, [&](Quartet block, long) HRDF_INLINED { return change * block.probability; });
    const Pool own = restless_prior == 0.0 ? all : Pool(belief, mode, [&](Quartet block, long index) HRDF_INLINED {
      return (change * restless_prior + switching * belief.table[index].restless) * block.probability;
    });
    each_block(belief, mode, [&](Quartet block, long index) HRDF_INLINED {
      const Members& row = belief.table[index];
      const bool is_restless = row.restless[0] > 0.0;
      const Pool& source = is_restless ? own : all;
      Quad seeded = change * row.prior, stay = Quad{} + (1.0 - change);
      if (is_restless) {
        block.share += switching / remembered_switches * (block.probability / (restless + 1e-300) - block.share);
        seeded = own.weight * (0.9 * block.share + 0.1 * row.prior / restless_prior);
        stay -= switching;
      }
      block.probability = stay * block.probability + seeded;
      const Quad f = seeded / (block.probability + 1e-300);
      block.blend(f, source, gap);
      for (long c = 0; c < belief.channels; ++c) {
        Quad* noise = &block.noise[c].ratio;
        for (long i = 0; is_restless && i < 3; ++i) noise[i] += f * (source.noise[3 * c + i] - noise[i]);
        // A steady member keeps its own noise, and so is ready should all that it sees be noise.
        if (!is_restless) block.noise[c].count -= f * larger(block.noise[c].count - fresh_count, Quad{});
      }
      // What the source did not model, it did not know to be zero.
      const Levels levels(belief, block, row);
      const Quad time = f * row.settling * belief.header.interval;
      const double speed = dot(source.mean + k, source.mean + k, 3);
      for (long i = 0; i < 3; ++i) {
        block(k + i, k + i) += time * levels.wander;
        if (belief.orders > 1) block(k + 3 + i, k + 3 + i) += time * levels.jerk;
        for (long j = 0; k == 2 && j < 3; ++j) block(k + i, k + j) += (speed * mode.frame[i] * mode.frame[j]) * f * row.spins;
      }
    });
  });
}

// Over one step, for each of four members: how the turn, the rate and the acceleration (0, 1, 2)
// follow from the rate and the acceleration before, and the covariance that they gain.
struct Transition {
  Quad a01, a02, a11, a12, a22, q00, q01, q02, q11, q12, q22;

  HRDF_INLINE Transition(const Members& row, const Levels& levels, double dt) {
    const Quad first = -larger(-row.order, Quad{} - 1.0), second = row.order - first;
    const double t2 = dt * dt, t3 = t2 * dt;
    a01 = first * dt, a11 = first;
    q00 = Quad{} + t3 / 3.0, q01 = Quad{} + t2 / 2.0, q11 = Quad{} + dt;
    for (int lane = 0; lane < 4; ++lane) {
      const double b = row.fading[lane], x = b * dt;
      if (x < 1e-7) continue;
      const double lost = -std::expm1(-x);  // An integrated Ornstein-Uhlenbeck process.
      a01[lane] = lost / b;
      a11[lane] = 1.0 - lost;
      q00[lane] = x < 1e-3 ? t3 * (1.0 / 3.0 - 0.25 * x) : (x - lost - 0.5 * lost * lost) / (b * b * b);
      q01[lane] = 0.5 * lost * lost / (b * b);
      q11[lane] = lost * (1.0 - 0.5 * lost) / b;
    }
    a02 = second * (t2 / 2.0), a12 = second * dt, a22 = second;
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

// Keep the members that do not spin on great circles: their rate is normal to their direction.
inline void straighten(const Belief& belief, Mode& mode) {
  const double* x = mode.frame;
  const double tilt[2] = {dot(mode.rate, x + 3, 3), dot(mode.rate, x + 6, 3)};
  each_block(belief, mode, [&](Quartet block, long index) {
    const Quad straight = (1.0 - belief.table[index].spins) * belief.table[index].order;
    if (total(straight) == 0.0) return;
    block.transform([&](Quad* z, long s) {
      const Quad spin = tilt[0] * z[0] + tilt[1] * z[s] + x[0] * z[2 * s] + x[1] * z[3 * s] + x[2] * z[4 * s];
      for (long j = 0; j < 3; ++j) z[(2 + j) * s] -= x[j] * straight * spin;
    });
  });
}

// Move each member by its own model, and the frame by their mean.
template <long K, long Orders>
void advance(const Belief& belief, Mode& mode, double dt) {
  if (K == 2) straighten(belief, mode);
  Transition* steps = reinterpret_cast<Transition*>(belief.arena.take(belief.blocks() * width<Transition>));
  vectorized([&]() HRDF_INLINED {
    Quad turns[3] = {};
    each_block(belief, mode, [&](Quartet block, long index) HRDF_INLINED {
      const Members& row = belief.table[index];
      const Transition& step = steps[index] = Transition(row, Levels(belief, block, row), dt);
      for (long j = 0; j < 3; ++j) {
        turns[j] += block.probability * step.a01 * block.mean[K + j];
        if (Orders > 1) turns[j] += block.probability * step.a02 * block.mean[K + 3 + j];
      }
    });
    const double turn[3] = {total(turns[0]), total(turns[1]), total(turns[2])};
    double gain[3 * K];
    turn_frame(mode.frame, K, turn);
    turn_gain(mode.frame, K, turn, gain);
    each_block(belief, mode, [&](Quartet block, long index) HRDF_INLINED {
      const Transition t = steps[index];
      block.transform([&](Quad* z, long s) HRDF_INLINED {
        Quad turned[3];
        for (long j = 0; j < 3; ++j) {
          Quad& rate = z[(K + j) * s];
          turned[j] = t.a01 * rate;
          rate *= t.a11;
          if (Orders == 1) continue;
          Quad& acceleration = z[(K + 3 + j) * s];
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
        spread += block(a, a);
        for (long j = 0; j < 3; ++j) {
          block.add(a, K + j, gain[3 * a + j] * t.q01);
          if (Orders > 1) block.add(a, K + 3 + j, gain[3 * a + j] * t.q02);
        }
      }
      for (long j = K; j < K + 3; ++j) {
        block(j, j) += t.q11;
        if (Orders == 1) continue;
        block.add(j, j + 3, t.q12);
        block(j + 3, j + 3) += t.q22;
      }
      // Nothing is wider than a uniform distribution.
      const Quad excess = larger(spread / (K * belief.widest()), Quad{} + 1.0);
      if (total(excess) > 4.0) block.stretch(0, K, 1.0 / root(excess));
    });
  });
}

// Forget the rate and the acceleration. A step may then turn the state by half a radian or so.
inline void forget_rates(const Belief& belief, Mode& mode) {
  const long k = belief.rank;
  const double interval = std::max(belief.header.interval, 1e-9);
  const double rate = std::min(belief.first_rate, 0.5 / interval), quickening = std::min(0.5, 0.1 / interval);
  each_block(belief, mode, [&](Quartet block, long) {
    block.stretch(k, k + 3 * belief.orders, Quad{});
    for (long a = 0; a < 3 * belief.orders; ++a) {
      block.mean[k + a] = Quad{};
      block(k + a, k + a) += rate * rate * (a < 3 ? 1.0 : quickening * quickening);
    }
  });
  std::fill_n(mode.rate, 3, 0.0);
  mode.rate[3] = rate * rate;
}

}  // namespace hrdf
