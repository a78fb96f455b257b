// The exponentials of an update, several at a time.
#pragma once

#include <cstring>

#include "small.h"

namespace hrdf {

// Room for a last, partly filled vector.
constexpr long padding = 8;

// weights_i *= e^exponents_i, scaled to a sum of 1. Returns the logarithm of their former sum.
// The exponents need `padding`, and are spent.
inline double weigh_by(double* exponents, double* weights, long count) {
  double top, total;
  std::fill_n(exponents + count, padding, 0.0);
  dispatch(lane_count, [=, &top, &total](auto width) HRDF_INLINED {
    using V = Lanes<width>;
    const double peak =
        greatest_of(count, [=](long i) HRDF_INLINED { return exponents[i] + (weights[i] > 0.0 ? 0.0 : -INFINITY); });
    for (long first = 0; first < count; first += width) {
      V values;
      std::memcpy(&values, exponents + first, sizeof(V));
      // The floor keeps later products clear of denormal numbers, which are slow.
      values = exponential(-larger(-larger(values - peak, V{} - 300.0), V{}));
      std::memcpy(exponents + first, &values, sizeof(V));
    }
    const double sum = sum_of(count, [=](long i) HRDF_INLINED { return weights[i] * exponents[i]; });
    const double scale = 1.0 / sum;
    for (long i = 0; i < count; ++i) weights[i] *= scale * exponents[i];
    top = peak;
    total = sum;
  });
  return top + std::log(total);
}

}  // namespace hrdf
