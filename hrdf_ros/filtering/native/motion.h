// The inner loops of the built-in motions.
#pragma once

#include "chart.h"
#include "quaternion.h"

namespace hrdf {

// (x + w) / |x + w| for every pair; x itself where they cancel.
template <class D>
void normalized_sum(const double* points, long count, const double* noise, long noises, D d, double* moved) {
  Columns steps(noise, noises, d), sums(noises, d);
  Scratch squares(noises);
  Zeros origin(d);
  for (const double* point = points; point < points + count * d; point += d, moved += noises * d) {
    double shortest;
    vectorized([&, square = &squares[0], step = steps[0], sum = sums[0]]() HRDF_INLINED {
      const double* __restrict x = point;
      const long size = noises;
#pragma GCC ivdep
      for (long r = 0; r < size; ++r) {
        double total = 0.0;
        for (long j = 0; j < d; ++j) total += (x[j] + step[j * size + r]) * (x[j] + step[j * size + r]);
        square[r] = total;
        const double scale = 1.0 / std::sqrt(total);
        for (long j = 0; j < d; ++j) sum[j * size + r] = scale * (x[j] + step[j * size + r]);
      }
      shortest = -greatest_of(size, [=](long r) HRDF_INLINED { return -square[r]; });
    });
    sums.store(origin, moved);
    for (long r = 0; shortest < 1e-200 && r < noises; ++r) {
      if (squares[r] < 1e-200) std::copy_n(point, long(d), moved + r * d);
    }
  }
}

// The prior whose centres are the moved pairs of `parent`'s support and the noise points. Its
// kernel takes the same share of the spread between the states as the parent's did, and `blur`
// times the spread that the noise causes.
template <class R>
void spread(const double* moved, const double* noise_weights, long noises, R k, Mode parent,
            bool symmetric, double blur, Mode prior) {
  const long states = prior.count / noises;
  const double share = 1.0 / states;
  for (long i = 0; i < states; ++i) {
    for (long r = 0; r < noises; ++r) prior.weights[i * noises + r] = share * noise_weights[r];
  }
  fit({moved, prior.weights, prior.count, k + 1}, k, parent.frame, symmetric, prior.frame,
      prior.covariance, prior.centres);
  const double smoothing = std::min(trace(parent.kernel, k) / trace(parent.covariance, k), 0.99);
  const double pull = 1.0 - std::sqrt(1.0 - smoothing);
  Zeros between(k * k);
  Scratch mean(k);
  for (long i = 0; i < states; ++i) {
    double* centres = prior.centres + i * noises * k;
    Columns group(centres, noises, k);
    group.moments(noise_weights, mean, nullptr);
    for (long a = 0; a < k * k; ++a) between[a] += share * mean[a / k] * mean[a % k];
    for (long a = 0; a < k; ++a) mean[a] *= pull;
    group.store(mean, centres);
  }
  for (long a = 0; a < k * k; ++a) {
    const double added = blur * (prior.covariance[a] - between[a]);
    prior.kernel[a] = smoothing * between[a] + added;
    prior.covariance[a] += added;
  }
  keep_invertible(prior.kernel, k);
}

// Diffuse by `variance` per axis, up to the `limit` that a uniform distribution has.
inline void widen(Mode mode, double variance, double limit, Mode wider) {
  const long k = mode.rank;
  const double lost = -std::expm1(-variance / limit), kept = 1.0 - lost;
  for (long a = 0; a < k * k; ++a) {
    const double added = a % (k + 1) ? 0.0 : lost * limit;
    wider.covariance[a] = kept * mode.covariance[a] + added;
    wider.kernel[a] = kept * mode.kernel[a] + added;
  }
  // The centres keep a trace of their pattern, which `support` stretches again.
  const double scale = std::sqrt(std::max(kept, 1e-12));
  for (long i = 0; i < mode.count * k; ++i) wider.centres[i] = scale * mode.centres[i];
}

// A row of 4 becomes row * turn; a row of 3, a direction that the body sees, turns the other way.
inline void turn_rows(const double* rows, long count, long dimension, const double* turn, double* turned) {
  for (long i = 0; i < count * dimension; i += dimension) {
    if (dimension == 4) {
      multiply_quaternions(rows + i, turn, turned + i);
    } else {
      seen_from(turn, rows + i, turned + i);
    }
  }
}

}  // namespace hrdf
