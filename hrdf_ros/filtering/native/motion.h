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

// The prior of a component whose support points were moved by each noise point. It has one kernel for each of the
// latter, with the spread that the support keeps, and `blur` times the spread that the noise causes.
template <class D, class R>
void spread(Columns<D>& moved, R k, const double* near, bool symmetric, double blur, Component prior) {
  const long noises = prior.count, states = moved.count / noises;
  Columns charted(moved.count, k), centres(noises, k);
  Scratch offset(k), mean(k), between(k * k), weights(moved.count);
  for (long r = 0; r < noises; ++r) weights[r] = prior.weights[r] / states;
  for (long i = 1; i < states; ++i) std::copy_n(&weights[0], noises, weights + i * noises);
  fit_columns(moved, weights, near, symmetric, prior.frame, prior.covariance, charted, offset);
  vectorized([&]() HRDF_INLINED {
    for (long a = 0; a < k; ++a) {
      double* __restrict centre = centres[a], share = 1.0 / states;
      std::fill_n(centre, noises, 0.0);
      for (const double* y = charted[a]; y < charted[a] + moved.count; y += noises) {
        for (long r = 0; r < noises; ++r) centre[r] += share * y[r];
      }
    }
  });
  centres.moments(prior.weights, mean, between);
  centres.store(mean, prior.centres, 0, noises);
  for (long a = 0; a < k * k; ++a) {
    prior.kernel[a] = prior.covariance[a] - between[a] + blur * between[a];
    prior.covariance[a] += blur * between[a];
  }
  keep_invertible(prior.kernel, k);
}

// Diffuse by `variance` per axis, up to the `limit` that a uniform distribution has.
// Returns the share of the old covariance that is kept.
inline double widen(Component& component, double variance, double limit) {
  const long k = component.rank;
  const double lost = -std::expm1(-variance / limit), kept = 1.0 - lost;
  for (long a = 0; a < k * k; ++a) {
    const double added = a % (k + 1) ? 0.0 : lost * limit;
    component.covariance[a] = kept * component.covariance[a] + added;
    component.kernel[a] = kept * component.kernel[a] + added;
  }
  const double scale = std::sqrt(kept);
  for (long i = 0; i < component.count * k; ++i) component.centres[i] = scale * component.centres[i];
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
