// The inner loops of the built-in motions.
#pragma once

#include "chart.h"
#include "quaternion.h"

namespace hrdf {

// (x + w) / |x + w| for every pair; x itself where they cancel.
template <class D>
void normalized_sum(const double* points, const double* noise, long noises, Columns<D>& moved) {
  const D d = moved.k;
  Columns steps(noise, noises, d);
  Scratch squares(noises);
  for (long first = 0; first < moved.count; first += noises, points += d) {
    double shortest;
    vectorized([&, square = &squares[0], step = steps[0], sum = moved[0] + first]() HRDF_INLINED {
      const double* __restrict x = points;
      const long size = noises, stride = moved.count;
#pragma GCC ivdep
      for (long r = 0; r < size; ++r) {
        double total = 0.0;
        for (long j = 0; j < d; ++j) total += (x[j] + step[j * size + r]) * (x[j] + step[j * size + r]);
        square[r] = total;
        const double scale = 1.0 / std::sqrt(total);
        for (long j = 0; j < d; ++j) sum[j * stride + r] = scale * (x[j] + step[j * size + r]);
      }
      shortest = -greatest_of(size, [=](long r) HRDF_INLINED { return -square[r]; });
    });
    for (long r = 0; shortest < 1e-200 && r < noises; ++r) {
      for (long j = 0; squares[r] < 1e-200 && j < d; ++j) moved[j][first + r] = points[j];
    }
  }
}

// The prior whose centres are the moved pairs of `parent`'s support and `noises` noise points; it
// comes with the pairs' weights. Its kernel takes the same share of the spread between the states
// as the parent's did, and `blur` times the spread that the noise causes.
template <class D, class R>
void spread(Columns<D>& moved, long noises, R k, Mode parent, bool symmetric, double blur, Mode prior) {
  Columns charted(prior.count, k);
  Scratch offset(k), mean(k);
  fit_columns(moved, prior.weights, parent.frame, symmetric, prior.frame, prior.covariance, charted, offset);
  const double smoothing = std::min(trace(parent.kernel, k) / trace(parent.covariance, k), 0.99);
  const double pull = 1.0 - std::sqrt(1.0 - smoothing), states = double(prior.count / noises);
  Zeros between(k * k);
  for (long first = 0; first < prior.count; first += noises) {
    vectorized([&, weights = prior.weights + first]() HRDF_INLINED {
      for (long a = 0; a < k; ++a) {
        const double* y = charted[a] + first;
        mean[a] = states * sum_of(noises, [=](long r) HRDF_INLINED { return weights[r] * y[r]; }) - offset[a];
      }
    });
    for (long a = 0; a < k * k; ++a) between[a] += mean[a / k] * mean[a % k] / states;
    for (long a = 0; a < k; ++a) mean[a] = offset[a] + pull * mean[a];
    charted.store(mean, prior.centres, first, noises);
  }
  for (long a = 0; a < k * k; ++a) {
    const double added = blur * (prior.covariance[a] - between[a]);
    prior.kernel[a] = smoothing * between[a] + added;
    prior.covariance[a] += added;
  }
  keep_invertible(prior.kernel, k);
}

// Diffuse by `variance` per axis, up to the `limit` that a uniform distribution has.
// Returns the share of the old covariance that is kept.
inline double widen(Mode& mode, double variance, double limit) {
  const long k = mode.rank;
  const double lost = -std::expm1(-variance / limit), kept = 1.0 - lost;
  for (long a = 0; a < k * k; ++a) {
    const double added = a % (k + 1) ? 0.0 : lost * limit;
    mode.covariance[a] = kept * mode.covariance[a] + added;
    mode.kernel[a] = kept * mode.kernel[a] + added;
  }
  // The centres keep a trace of their pattern, which `support` stretches again.
  const double scale = std::sqrt(std::max(kept, 1e-12));
  for (long i = 0; i < mode.count * k; ++i) mode.centres[i] = scale * mode.centres[i];
  return kept;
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
