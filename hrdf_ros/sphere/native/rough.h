// The sums of pairs.h in single precision, four times as fast, for large problems.
//
// As there, each lane holds one query and adds up the cloud in order, whatever the width. In odd
// dimensions a polynomial stands in for a square root. That changes the unit by under 0.1%, and
// alike for all pairs, so the HCvMD changes by no larger a share.
#pragma once

#include <algorithm>
#include <vector>

#include "cloud.h"
#include "pairs.h"

namespace hrdf {

// Whether single precision resolves the length all over the cloud, and holds the unit's power.
inline bool suits_rough(Cloud cloud, double length, bool symmetric) {
  double farthest = symmetric ? 4.0 : 0.0;
  for (long r = 0; r < cloud.count; ++r) {
    farthest = std::max(farthest, squared_distance(cloud[r], cloud[0], cloud.dimension));
  }
  return cloud.dimension <= 64 && farthest < 1e6 * length * length;
}

// A cloud as rows of floats: the offset from an origin, the weight, and zeta^2 - |u - v|^2.
class RoughCloud {
 public:
  // `origin` is a point in or near the cloud, and must outlive this.
  RoughCloud(const double* origin, long dimension, Unit unit, bool symmetric)
      : origin_(origin), dimension_(dimension), unit_(unit), symmetric_(symmetric) {}

  // A point inside the sphere is the centre of mass of a cell, whose scatter is 1 - |centre|^2.
  // If `blurred`, the part of it that lies across a chord is added to the chord's square: this
  // makes a coarse copy pull as one of twice as many cells would.
  void assign(Cloud cloud, bool blurred) {
    const long d = dimension_, copies = symmetric_ ? 2 : 1;
    // In a very narrow cloud, 1 - |centre|^2 is all rounding.
    const double across = blurred && unit_.length > 1e-6 ? (d - 2.0) / (d - 1.0) : 0.0;
    // The rows that fill the last group have no weight.
    rows_.assign((cloud.count * copies + group - 1) / group * group * (d + 2), 0.0f);
    float* row = rows_.data();
    for (long r = 0; r < cloud.count; ++r) {
      const double scatter = std::max(0.0, 1.0 - dot(cloud[r], cloud[r], d));
      for (long copy = 0; copy < copies; ++copy, row += d + 2) {
        for (long k = 0; k < d; ++k) row[k] = (copy ? -cloud[r][k] : cloud[r][k]) - origin_[k];
        row[d] = cloud.weights[r] / copies;
        row[d + 1] = unit_.length * unit_.length + across * scatter;
      }
    }
    for (; row < rows_.data() + rows_.size(); row += d + 2) row[d + 1] = 1.0f;
  }

  // Order 0 fills the values, in which a symmetric pair keeps its constant. Order 1 fills the
  // slopes and the pulls. Order 2 fills the bends too, and is for d <= 4 alone.
  template <int Order>
  void field(const double* queries, long count, Field field) const {
    with_block<float>(dimension_, [&](auto query) HRDF_INLINED {
      if constexpr (Order < 2 || decltype(query)::fixed) sum<Order>(query, queries, count, field);
    });
  }

 private:
  static constexpr int group = 4;  // Rows taken together, so that none waits for another.

  // With t = (zeta + epsilon) / base, which lies between 1 and 2, the slope is
  // 1 / (base zeta t^(d/2)). Its first factor t^2, or t^1.5 if d is odd, is a parabola in zeta.
  struct Slope {
    float start, rate, constant, linear, square;

    Slope(Unit unit, long d) : start(unit.epsilon / unit.base), rate(1.0 / unit.base) {
      const double a = d % 2 ? -0.20555 : 0.0, b = d % 2 ? 0.89189 : 0.0, c = d % 2 ? 0.31298 : 1.0;
      constant = unit.base * (a + start * (b + start * c));
      linear = b + 2.0 * start * c;
      square = c / unit.base;
    }

    template <class V>
    HRDF_INLINE V reciprocal(V zeta, V zeta_squared, long d) const {
      V product = zeta * (constant + square * zeta_squared) + linear * zeta_squared;
      V t = start + rate * zeta;
      for (long left = (d - 3) / 2; left; left /= 2) {
        if (left % 2) product *= t;
        t *= t;
      }
      return product;
    }
  };

  // t^(d/2 - 1) - 1 from t - 1, with the digits of a small value kept.
  template <class V>
  HRDF_INLINE static V growth(V x, long d) {
    V total = d % 2 ? x * (0.499936f + x * (-0.122853f + x * (0.050356f - x * 0.013266f))) : x;
    for (long left = (d - 3) / 2; left; left /= 2) {
      if (left % 2) total += (1.0f + total) * x;
      x *= 2.0f + x;
    }
    return total;
  }

  template <int Order, class B>
  HRDF_INLINE void sum(B& query, const double* queries, long count, Field field) const {
    using V = std::remove_reference_t<decltype(query[0])>;
    constexpr int width = width_of<V>, bent = Order == 2 ? B::fixed : 0;
    const long d = query.dimension(), stride = d + 2;
    const float length = unit_.length, epsilon = unit_.epsilon;
    const Slope slope(unit_, d);
    const float* const end = rows_.data() + rows_.size();
    B pull(d), pulls(d);
    for (long first = 0; first < count; first += width) {
      query.load(queries, first, count, origin_);
      double totals[width] = {};
      V bend[4][4] = {};
      for (long k = 0; k < d; ++k) pulls[k] = V{};
      // Short runs keep the rounding of the sums near that of their terms.
      for (const float* row = rows_.data(); row < end;) {
        const float* const stop = row + std::min<long>((Order ? 256 : 32) * stride, end - row);
        V total{};
        for (long k = 0; k < d; ++k) pull[k] = V{};
        for (; row < stop; row += group * stride) {
          const auto offset = [&](int r, long k) HRDF_INLINED { return query[k] - row[r * stride + k]; };
          V squares[group], terms[group];
          for (int r = 0; r < group; ++r) {
            squares[r] = row[r * stride + d + 1] + offset(r, 0) * offset(r, 0);
          }
          for (long k = 1; k < d; ++k) {
            for (int r = 0; r < group; ++r) squares[r] += offset(r, k) * offset(r, k);
          }
#pragma GCC unroll 4
          for (int r = 0; r < group; ++r) {
            const float weight = row[r * stride + d];
            const V zeta = root(squares[r]);
            if (Order == 0) {
              const V grown = growth((zeta - length) * slope.rate, d);
              terms[r] = weight * grown / (1.0f + grown);
              continue;
            }
            terms[r] = weight / slope.reciprocal(zeta, squares[r], d);
            // Minus the derivative of the slope's log by zeta, over zeta.
            const V fall = (zeta * (1.0f + 0.5f * bent) + epsilon) / (squares[r] * (zeta + epsilon));
            for (int a = 0; a < bent; ++a) {
              const V part = fall * offset(r, a) * terms[r];
              for (int b = 0; b <= a; ++b) bend[a][b] += part * offset(r, b);
            }
          }
          total += (terms[0] + terms[1]) + (terms[2] + terms[3]);
          for (long k = 0; Order && k < d; ++k) {
            pull[k] += (terms[0] * offset(0, k) + terms[1] * offset(1, k)) +
                       (terms[2] * offset(2, k) + terms[3] * offset(3, k));
          }
        }
        for (int lane = 0; lane < width; ++lane) totals[lane] += total[lane];
        for (long k = 0; Order && k < d; ++k) pulls[k] += pull[k];
      }
      for (long lane = 0, i = first; lane < width && i < count; ++lane, ++i) {
        (Order ? field.slopes : field.values)[i] = totals[lane];
        for (long k = 0; Order && k < d; ++k) field.pulls[i * d + k] = pulls[k][lane];
        for (int a = 0; a < bent; ++a) {
          for (int b = 0; b <= a; ++b) {
            const double entry = (a == b) * totals[lane] - bend[a][b][lane];
            field.bends[(i * d + a) * d + b] = field.bends[(i * d + b) * d + a] = entry;
          }
        }
      }
    }
  }

  const double* origin_;
  long dimension_;
  Unit unit_;
  bool symmetric_;
  std::vector<float> rows_;
};

}  // namespace hrdf
