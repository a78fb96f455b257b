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

// Unit Gaussians near the origin, in single precision: an error of a few millionths in a node's weight
// does no harm, and twice as many fit in a vector.
template <long K>
class GaussSum {
 public:
  explicit GaussSum(long most) : terms_(most * (K + 2)) {}

  void add(const double* centre, double weight) {
    float* term = terms_ + count_++ * (K + 2);
    for (long a = 0; a < K; ++a) term[a] = log2_e * centre[a];
    term[K] = -0.5 * log2_e * dot(centre, centre, K);
    term[K + 1] = weight;
  }

  // Multiply each factor * e^exponent by sum_i weight_i exp(-|query - centre_i|^2 / 2).
  void scale(const double* queries, long count, double* factors, double* exponents) {
    const float *begin = terms_, *end = begin + count_ * (K + 2);
    dispatch(lane_count, [&](auto half) HRDF_INLINED {
      constexpr int width = 2 * half;
      using V = typename Vector<float, width>::Type;
      using Bits = typename Vector<std::uint32_t, width>::Type;
      const auto greater = [](V a, V b) HRDF_INLINED {
        V result;
#pragma GCC unroll 1
        for (int lane = 0; lane < width; ++lane) result[lane] = a[lane] > b[lane] ? a[lane] : b[lane];
        return result;
      };
      for (long first = 0; first < count; first += width) {
        float gathered[K][width];
        for (int lane = 0; lane < width; ++lane) {
          for (long a = 0; a < K; ++a) gathered[a][lane] = queries[std::min(first + lane, count - 1) * K + a];
        }
        V query[K];
        std::memcpy(query, gathered, sizeof(query));
        const auto power = [&](const float* term) HRDF_INLINED {
          V total = query[0] * term[0] + term[K];
          for (long a = 1; a < K; ++a) total += query[a] * term[a];
          return total;
        };
        const auto sum_below = [&](const V& top) HRDF_INLINED {
          V total{};
          for (const float* term = begin; term < end; term += K + 2) {
            constexpr float shifter = 0x1.8p23f;  // Adding this leaves the nearest integer in the low bits.
            const V x = greater(power(term) - top, V{} - 60.0f), shifted = x + shifter;
            const V r = x - (shifted - shifter), square = r * r;
            // 2^r for |r| <= 1/2, to 3e-6.
            const V fraction =
                (1.0f + r * 0.69312419f) + square * ((0.24024099f + r * 0.05590642f) + square * 0.00958285f);
            total += term[K + 1] * (V)((Bits)fraction + ((Bits)shifted << 23));
          }
          return total;
        };
        // No power exceeds that of a kernel at the query itself. Only far from all is the greatest sought.
        V top{};
        for (long a = 0; a < K; ++a) top += query[a] * query[a] * float(0.5 * log2_e);
        V total = sum_below(top);
        const auto is_far = ~((total > 0x1p-40f) & (top < 200.0f));
        bool any = false;
        for (int lane = 0; lane < width; ++lane) any |= is_far[lane] != 0;
        if (any) {
          V greatest = power(begin);
          for (const float* term = begin; term < end; term += K + 2) greatest = greater(power(term), greatest);
          top = is_far ? greatest : top;
          total = sum_below(top);
        }
        for (int lane = 0; lane < width && first + lane < count; ++lane) {
          const double* point = queries + (first + lane) * K;
          factors[first + lane] *= total[lane];
          exponents[first + lane] += top[lane] / log2_e - 0.5 * dot(point, point, K);
        }
      }
    });
  }

 private:
  static constexpr double log2_e = 1.4426950408889634;
  Room<float> terms_;
  long count_ = 0;
};

}  // namespace hrdf
