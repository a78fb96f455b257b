// A von Mises-Fisher mixture at many points: its density, and what fits its concentration.
#pragma once

#include <algorithm>
#include <limits>

#include "cloud.h"
#include "pairs.h"

namespace hrdf {

// With gap_i = |x - mean_i|^2 / 2 and t_i = weight_i exp(-concentration (gap_i - least gap)),
// write four numbers for each query x: the least gap, the sum of t, and the mean and the variance
// of the gap under t. Means whose gap is below `ignored` are left out.
inline void gap_moments(Cloud means, double concentration, double ignored, const double* queries, long count,
                        double* moments) {
  with_block(means.dimension, [&](auto query) HRDF_INLINED {
    using V = std::remove_reference_t<decltype(query[0])>;
    const auto gap_to = [&](long i) HRDF_INLINED {
      const V gap = 0.5 * query.squared_chord(means[i]);
      // No real gap exceeds 2, so the ramp sends an ignored one far away and leaves the others.
      return gap + larger(ignored - gap, V{}) * 1e100;
    };
    for (long first = 0; first < count; first += width_of<V>) {
      query.load(queries, first, count);
      V least = -gap_to(0), total{}, sum{}, squares{};
      for (long i = 1; i < means.count; ++i) least = larger(least, -gap_to(i));
      least = -least;
      for (long i = 0; i < means.count; ++i) {
        // The floor keeps the products below clear of denormal numbers, which are slow.
        const V excess = gap_to(i) - least;
        const V term = means.weights[i] * exponential(larger(-concentration * excess, V{} - 600.0));
        total += term;
        sum += term * excess;
        squares += term * excess * excess;
      }
      const V mean = sum / total, variance = squares / total - mean * mean;
      for (int lane = 0; lane < width_of<V> && first + lane < count; ++lane) {
        double* row = moments + 4 * (first + lane);
        row[0] = least[lane];
        row[1] = total[lane];
        row[2] = least[lane] + mean[lane];
        row[3] = variance[lane];
      }
    }
  });
}

}  // namespace hrdf
