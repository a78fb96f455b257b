// The exponentials of an update, several at a time.
#pragma once

#include <cstring>

#include "../../sphere/native/pairs.h"
#include "small.h"

namespace hrdf {

// Room for a last, partly filled vector.
constexpr long padding = 8;

// weights_i *= e^exponents_i, scaled to a sum of 1. Returns the logarithm of their former sum.
// The exponents need `padding`, and are spent.
inline double weigh_by(double* exponents, double* weights, long count) {
  double top = -INFINITY, total = 0.0;
  for (long i = 0; i < count; ++i) top = weights[i] > 0.0 && exponents[i] > top ? exponents[i] : top;
  if (top == -INFINITY) return top;
  dispatch(lane_count, [&](auto width) HRDF_INLINED {
    using V = Lanes<width>;
    for (long first = 0; first < count; first += width) {
      V values;
      std::memcpy(&values, exponents + first, sizeof(V));
      // The floor keeps later products clear of denormal numbers, which are slow.
      values = exponential(-larger(-larger(values - top, V{} - 300.0), V{}));
      std::memcpy(exponents + first, &values, sizeof(V));
    }
  });
  for (long i = 0; i < count; ++i) total += weights[i] *= exponents[i];
  const double scale = 1.0 / total;
  for (long i = 0; i < count; ++i) weights[i] *= scale;
  return top + std::log(total);
}

// Multiply each factor * e^exponent by sum_i weight_i exp(-|query - centre_i|^2 / 2).
template <long Rank>
void gauss_transform(Cloud centres, const double* queries, long count, double* factors,
                     double* exponents) {
  dispatch(lane_count, [&](auto width) HRDF_INLINED {
    using V = Lanes<width>;
    Block<V, Rank> query(Rank);
    for (long first = 0; first < count; first += width) {
      query.load(queries, first, count);
      V top = -query.squared_chord(centres.points), total{};
      for (long i = 1; i < centres.count; ++i) top = larger(top, -query.squared_chord(centres.points + i * Rank));
      for (long i = 0; i < centres.count; ++i) {
        total += centres.weights[i] * exponential(-0.5 * (query.squared_chord(centres.points + i * Rank) + top));
      }
      for (int lane = 0; lane < width && first + lane < count; ++lane) {
        factors[first + lane] *= total[lane];
        exponents[first + lane] += 0.5 * top[lane];
      }
    }
  });
}

}  // namespace hrdf
