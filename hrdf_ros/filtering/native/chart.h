// Lambert's equal-area chart about the first row of a frame; see component.py.
//
// With mean m and axes B:  y = B x sqrt(2 / (1 + m.x)),  x = (1 - |y|^2/2) m + sqrt(1 - |y|^2/4) B'y.
#pragma once

#include "small.h"

namespace hrdf {

// As LEAST_VARIANCE in component.py.
constexpr double least_variance = 1e-24;

// Below this cosine, 1 + m.x has lost too many digits.
constexpr double antipodal = -0.999;

// One component of the mixture, as in component.py, with its weight and its linear state.
struct Component {
  double *frame, *covariance, *centres, *weights, *kernel;
  long count, rank;
  double weight;
  double* rate;  // The mean angular velocity, and then its variance per axis.
  double* imm;   // Null if the position is all there is.
};

// A frame whose axes mean something: east and north, or turns about the body's x, y and z.
template <class R>
void frame_at(const double* point, R k, double* frame) {
  const long d = k + 1;
  const double x = point[0], y = point[1], z = point[2];
  if (k == 2) {
    const double level = std::hypot(x, y), cosine = level ? x / level : 1.0, sine = level ? y / level : 0.0;
    const double rows[9] = {x, y, z, -sine, cosine, 0.0, -z * cosine, -z * sine, level};
    std::copy_n(rows, 9, frame);
  } else if (k == 3) {
    const double w = point[3], rows[16] = {x, y, z, w, w, z, -y, -x, -z, w, x, -y, y, -x, w, -z};
    std::copy_n(rows, 16, frame);
  } else {  // The reflection that swaps the point with the first axis.
    const double first = x + std::copysign(1.0, x);
    std::copy_n(point, d, frame);
    for (long i = d; i < d * d; ++i) {
      frame[i] = (i / d == i % d) - point[i / d] / std::abs(first) * (i % d ? point[i % d] : first);
    }
  }
}

// Whatever lies past the chart's rim, |y| = 2, goes to the antipode.
template <class R>
void embed(const double* frame, R k, const double* coordinates, double* point) {
  const double square = std::min(dot(coordinates, coordinates, k), 4.0);
  const double along = 1.0 - 0.5 * square, across = std::sqrt(1.0 - 0.25 * square);
  for (long j = 0; j <= k; ++j) {
    double tangent = 0.0;
    for (long a = 0; a < k; ++a) tangent += coordinates[a] * frame[(a + 1) * (k + 1) + j];
    point[j] = along * frame[j] + across * tangent;
  }
}

template <class R>
HRDF_INLINE void chart(const double* __restrict frame, R k, const double* __restrict point, bool symmetric,
                       double* __restrict coordinates) {
  const double along = dot(frame, point, k + 1);
  for (long a = 0; a < k; ++a) coordinates[a] = dot(frame + (a + 1) * (k + 1), point, k + 1);
  double scale;
  if (symmetric) {
    scale = std::copysign(std::sqrt(2.0 / (1.0 + std::abs(along))), along);
  } else if (along > antipodal) {
    scale = std::sqrt(2.0 / (1.0 + along));
  } else {
    if (!normalize(coordinates, k)) coordinates[0] = 1.0;
    scale = std::sqrt(2.0 - 2.0 * along);
  }
  for (long a = 0; a < k; ++a) coordinates[a] *= scale;
}

// The sphere's area that a unit of the chart's stands for. It is 1 on the 2-sphere.
template <class R>
double area(const double* coordinates, R k) {
  const double across = std::sqrt(std::max(1.0 - 0.25 * dot(coordinates, coordinates, k), 1e-12));
  double result = 1.0;
  for (long a = 2; a < k; ++a) result *= across;
  return result;
}

// The frame at `offset`, carried there along the great circle without a twist.
template <class R>
void shift(const double* frame, R k, const double* offset, double* moved) {
  const long d = k + 1;
  const double square = dot(offset, offset, k), inside = square > 4.0 ? 2.0 / std::sqrt(square) : 1.0;
  const double across = std::sqrt(std::max(1.0 - 0.25 * square, 0.0));
  embed(frame, k, offset, moved);
  for (long j = 0; j < d; ++j) {
    double bend = across * frame[j];
    for (long a = 0; a < k; ++a) bend += 0.5 * inside * offset[a] * frame[(a + 1) * d + j];
    for (long a = 0; a < k; ++a) {
      moved[(a + 1) * d + j] = frame[(a + 1) * d + j] - inside * offset[a] * bend;
    }
  }
  // Rounding must not add up over millions of steps.
  for (double* row = moved; row < moved + d * d; row += d) {
    for (const double* other = moved; other < row; other += d) {
      const double overlap = dot(row, other, d);
      for (long j = 0; j < d; ++j) row[j] -= overlap * other[j];
    }
    normalize(row, d);
  }
}

// The Jacobian from a chart at `offset` to the chart about that point, or else its inverse. Away from its centre, a
// chart shortens the radial direction and stretches the others.
template <class R>
void recentring(const double* offset, R k, bool inverts, double* map) {
  const double across = std::sqrt(std::max(1.0 - 0.25 * dot(offset, offset, k), 2.5e-5));
  for (long a = 0; a < k * k; ++a) {
    const double radial = 0.25 * offset[a / k] * offset[a % k] / across, same = a / k == a % k;
    map[a] = inverts ? same / across - radial : same * across + radial;
  }
}

// How a second frame lies in the first one's chart: its y is about offset + turn y there.
template <class R>
void relate(const double* first, const double* second, R k, bool symmetric, double* offset, double* turn) {
  const long d = k + 1;
  const double sign = symmetric && dot(first, second, d) < 0.0 ? -1.0 : 1.0;
  Scratch carried(d * d);
  chart(first, k, second, symmetric, offset);
  shift(first, k, offset, carried);
  for (long a = 0; a < k; ++a) {
    for (long b = 0; b < k; ++b) turn[a * k + b] = sign * dot(carried + (a + 1) * d, second + (b + 1) * d, d);
  }
}

template <class R>
void keep_invertible(double* covariance, R k) {
  const double floor = least_variance + 1e-14 * trace(covariance, k);
  for (long a = 0; a < k; ++a) covariance[a * k + a] += floor;
}

// `chart` for many points.
template <class D, class R>
void chart_all(const double* frame, Columns<D>& points, bool symmetric, Columns<R>& coordinates) {
  const long count = points.count;
  const R k = coordinates.k;
  const D d = points.k;
  Scratch cosines(count), scales(count);
  double least = 0.0;
  vectorized([&, along = &cosines[0], scale = &scales[0], x = points[0], y = coordinates[0]]() HRDF_INLINED {
    const auto project = [=](const double* __restrict axis, long i) HRDF_INLINED {
      double total = axis[0] * x[i];
      for (long j = 1; j < d; ++j) total += axis[j] * x[j * count + i];
      return total;
    };
#pragma GCC ivdep
    for (long i = 0; i < count; ++i) along[i] = project(frame, i);
    if (symmetric) {
      for (long i = 0; i < count; ++i) scale[i] = std::copysign(std::sqrt(2.0 / (1.0 + std::abs(along[i]))), along[i]);
    } else {
      for (long i = 0; i < count; ++i) scale[i] = std::sqrt(2.0 / (1.0 + along[i]));
      least = -greatest_of(count, [=](long i) HRDF_INLINED { return -along[i]; });
    }
    for (long a = 0; a < k; ++a) {
#pragma GCC ivdep
      for (long i = 0; i < count; ++i) y[a * count + i] = scale[i] * project(frame + (a + 1) * d, i);
    }
  });
  for (long i = 0; least <= antipodal && i < count; ++i) {
    if (cosines[i] > antipodal) continue;
    Scratch point(d), y(k);
    for (long j = 0; j < d; ++j) point[j] = points[j][i];
    chart(frame, k, point, false, y);
    for (long a = 0; a < k; ++a) coordinates[a][i] = y[a];
  }
}

// The frame in whose chart the points have zero mean, and their covariance. Their coordinates
// there are `charted` less `offset`.
template <class D, class R>
void fit_columns(Columns<D>& points, const double* weights, const double* near, bool symmetric, double* frame,
                 double* covariance, Columns<R>& charted, double* offset) {
  const R k = charted.k;
  const D d = points.k;
  Scratch mean(d), before(d * d), signed_weights(symmetric ? points.count : 0);
  for (long i = 0; symmetric && i < points.count; ++i) {
    double along = 0.0;
    for (long j = 0; j < d; ++j) along += points[j][i] * near[j];
    signed_weights[i] = std::copysign(weights[i], along);
  }
  points.moments(symmetric ? signed_weights : weights, mean, nullptr);
  std::fill_n(offset, long(k), 0.0);
  if (normalize(mean, d)) chart(near, k, mean, false, offset);
  shift(near, k, offset, frame);
  for (int round = 0; round < 4; ++round) {
    chart_all(frame, points, symmetric, charted);
    charted.moments(weights, offset, covariance);
    std::copy_n(frame, d * d, &before[0]);
    shift(before, k, offset, frame);
    if (dot(offset, offset, k) < 0.05 * 0.05) break;  // So short a move is a translation.
  }
  keep_invertible(covariance, k);
}

// `fit_columns` for rows.
template <class R>
void fit(Cloud cloud, R k, const double* near, bool symmetric, double* frame, double* covariance, double* coordinates) {
  Columns points(cloud.points, cloud.count, successor(k));
  Columns charted(cloud.count, k);
  Scratch offset(k);
  fit_columns(points, cloud.weights, near, symmetric, frame, covariance, charted, offset);
  charted.store(offset, coordinates, 0, cloud.count);
}

}  // namespace hrdf
