// Sums over all pairs of a query point and a cloud's point: nearly all of the time goes here.
//
// Each lane holds one query and adds up the cloud in order, so the width changes no result.
#pragma once

#include <algorithm>
#include <vector>

#include "cloud.h"
#include "lanes.h"

namespace hrdf {

// The width in use. Only tests and benchmarks change it.
inline int lane_count = widest();

// One point per lane. A dimension known when compiling (Fixed > 0) keeps it in registers.
template <class V, int Fixed>
class Block {
 public:
  static constexpr int fixed = Fixed;

  HRDF_INLINE explicit Block(long dimension) : heap_(Fixed ? 0 : dimension) {}
  HRDF_INLINE long dimension() const { return Fixed ? Fixed : long(heap_.size()); }
  HRDF_INLINE V& operator[](long axis) { return Fixed ? stack_[axis] : heap_[axis].lanes; }

  // Take the rows from `first` on, less the origin; lanes past the end repeat the last row.
  HRDF_INLINE void load(const double* rows, long first, long count, const double* origin = nullptr) {
    for (long k = 0; k < dimension(); ++k) {
      const double shift = origin ? origin[k] : 0.0;
      V column;
      for (int lane = 0; lane < width_of<V>; ++lane) {
        column[lane] = rows[std::min(first + lane, count - 1) * dimension() + k] - shift;
      }
      (*this)[k] = column;
    }
  }

  // |x - sign point|^2, from differences: 2 - 2 x.point would cancel in a narrow cloud.
  template <class Number>
  HRDF_INLINE V squared_chord(const Number* point, Number sign = 1) {
    V difference = (*this)[0] - sign * point[0], total = difference * difference;
    for (long k = 1; k < dimension(); ++k) {
      difference = (*this)[k] - sign * point[k];
      total += difference * difference;
    }
    return total;
  }

 private:
  struct alignas(sizeof(V)) Aligned {
    V lanes;
  };
  V stack_[Fixed ? Fixed : 1] = {};
  std::vector<Aligned> heap_;
};

// Run `work(block)` with an empty Block that suits the processor and the dimension.
template <class Number = double, class Work>
void with_block(long dimension, Work work) {
  dispatch(lane_count, [&](auto width) HRDF_INLINED {
    using V = typename Vector<Number, width * sizeof(double) / sizeof(Number)>::Type;
    if (dimension == 3) return work(Block<V, 3>(3));
    if (dimension == 4) return work(Block<V, 4>(4));
    work(Block<V, 0>(dimension));
  });
}

// The HCvMD unit Q as a dissimilarity: 1 - Q(u, v) / Q(u, u) = 1 - (base / (zeta + epsilon))^p,
// where zeta^2 = length^2 + |u - v|^2, base = length + epsilon and p = d/2 - 1.
struct Unit {
  double length, epsilon, base;

  explicit Unit(double scale) : length(scale), epsilon(std::sqrt(4.0 + scale * scale)), base(length + epsilon) {}

  // The gradient by u is p * slope * (u - v).
  template <class V>
  HRDF_INLINE void operator()(V squared_chord, long dimension, V& value, V& slope) const {
    const V zeta = root(squared_chord + length * length), sum = zeta + epsilon;
    // The power is built from a ratio, or its root if d is odd. Carrying 1 - ratio beside it keeps
    // the digits of near pairs, and all three quotients share one division.
    V ratio, rest, inverse;
    if (dimension % 2) {
      const V mean = root(sum * base), below = sum * zeta, shared = 1.0 / (below * (sum + mean));
      inverse = shared * (sum + mean);
      ratio = mean * zeta * inverse;
      rest = (zeta - length) * below * shared;
    } else {
      inverse = 1.0 / (sum * zeta);
      ratio = base * zeta * inverse;
      rest = (zeta - length) * zeta * inverse;
    }
    V power = ratio;
    value = rest;
    for (long left = dimension % 2 ? dimension - 3 : dimension / 2 - 2; left; left /= 2) {
      if (left % 2) {
        value += power * rest;
        power *= ratio;
      }
      rest += ratio * rest;
      ratio *= ratio;
    }
    slope = power * inverse;
  }
};

// What a cloud does at each query. Parts that are not asked for may be null.
struct Field {
  double* values;           // (count): sum of weight * dissimilarity
  double* slopes;           // (count): sum of weight * slope
  double* pulls;            // (count, d): the gradient of the value, over p
  double* bends = nullptr;  // (count, d, d): the pull's derivative by the query
};

// Do `sum(queries, count, field)` in stretches of some milliseconds, with `pulse()` between them.
template <class Pulse, class Sum>
void in_stretches(Cloud cloud, const double* queries, long count, Field field, Pulse& pulse, Sum sum) {
  const long d = cloud.dimension, step = 16 * (1 + (1L << 21) / (cloud.count * d));
  for (long first = 0; first < count; first += step) {
    if (first) pulse();
    const auto from = [&](double* part, long size) { return part ? part + first * size : part; };
    sum(queries + first * d, std::min(step, count - first),
        Field{from(field.values, 1), from(field.slopes, 1), from(field.pulls, d), from(field.bends, d * d)});
  }
}

template <bool Symmetric, bool Derivatives, class B>
HRDF_INLINE void sum_field(B& query, const double* queries, long count, Cloud cloud, Unit unit, Field field) {
  using V = std::remove_reference_t<decltype(query[0])>;
  const long d = query.dimension();
  // A symmetric pair is the mean of (u, v) and (u, -v), less a constant that makes (u, u) zero.
  V opposite{}, unused;
  if (Symmetric) unit(V{} + 4.0, d, opposite, unused);
  const double share = Symmetric ? 0.5 : 1.0;
  B pull(d);
  for (long first = 0; first < count; first += width_of<V>) {
    query.load(queries, first, count);
    V values{}, slopes{};
    for (long k = 0; k < d; ++k) pull[k] = V{};
    for (long r = 0; r < cloud.count; ++r) {
      const double* point = cloud.points + r * d;
      const double weight = cloud.weights[r];
      V value, slope, far_value, far_slope;
      unit(query.squared_chord(point), d, value, slope);
      if (Symmetric) unit(query.squared_chord(point, -1.0), d, far_value, far_slope);
      values += weight * (Symmetric ? value + far_value - opposite : value);
      if (!Derivatives) continue;
      slope *= weight;
      slopes += slope;
      for (long k = 0; k < d; ++k) pull[k] += slope * (query[k] - point[k]);
      if (!Symmetric) continue;
      far_slope *= weight;
      slopes += far_slope;
      for (long k = 0; k < d; ++k) pull[k] += far_slope * (query[k] + point[k]);
    }
    for (int lane = 0; lane < width_of<V> && first + lane < count; ++lane) {
      field.values[first + lane] = share * values[lane];
      if (!Derivatives) continue;
      field.slopes[first + lane] = share * slopes[lane];
      for (long k = 0; k < d; ++k) field.pulls[(first + lane) * d + k] = share * pull[k][lane];
    }
  }
}

template <bool Derivatives>
void field_of(Cloud cloud, Unit unit, bool symmetric, const double* queries, long count, Field field) {
  with_block(cloud.dimension, [&](auto query) HRDF_INLINED {
    if (symmetric) return sum_field<true, Derivatives>(query, queries, count, cloud, unit, field);
    sum_field<false, Derivatives>(query, queries, count, cloud, unit, field);
  });
}

}  // namespace hrdf
