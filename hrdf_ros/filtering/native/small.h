// Small dense matrices, row-major. A rank is a `long`, or a `Fixed` that lets the loops unroll.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <type_traits>
#include <utility>

#include "../../sphere/native/pairs.h"

namespace hrdf {

constexpr double pi = 3.141592653589793;

template <long Value>
using Fixed = std::integral_constant<long, Value>;

// The value of a `Fixed`, or 0 for a `long`.
template <class R>
constexpr long fixed_rank = R{};

template <class Work>
auto with_rank(long rank, Work work) {
  if (rank == 2) return work(Fixed<2>{});
  if (rank == 3) return work(Fixed<3>{});
  return work(rank);
}

// Room for numbers: on the stack if they are few.
template <class Number>
class Room {
 public:
  HRDF_INLINE explicit Room(long size) : heap_(size > capacity ? new Number[size] : nullptr) {
    data_ = size > capacity ? heap_.get() : stack_;
  }
  Room(const Room&) = delete;
  HRDF_INLINE operator Number*() { return data_; }

 private:
  static constexpr long capacity = 256;
  std::unique_ptr<Number[]> heap_;
  Number* data_;
  Number stack_[capacity];
};

using Scratch = Room<double>;

struct Zeros : Scratch {
  explicit Zeros(long size) : Scratch(size) { std::fill_n(&(*this)[0], size, 0.0); }
};

// Compile `work` for each vector width, for the compiler to vectorise its loops. It never reorders
// a sum, so the results are the same on every processor.
template <class Work>
void vectorized(Work work) {
  dispatch(lane_count, [&](auto) HRDF_INLINED { work(); });
}

// The sum of term(i), in eight interleaved parts so that it can be vectorised.
template <class Term>
HRDF_INLINE double sum_of(long count, Term term) {
  double parts[8] = {};
  long i = 0;
  for (; i + 8 <= count; i += 8) {
#pragma GCC unroll 1
    for (int lane = 0; lane < 8; ++lane) parts[lane] += term(i + lane);
  }
  double rest = 0.0;
  for (; i < count; ++i) rest += term(i);
  return ((parts[0] + parts[4]) + (parts[2] + parts[6])) + ((parts[1] + parts[5]) + (parts[3] + parts[7])) + rest;
}

// The greatest term(i); NaN counts for nothing.
template <class Term>
HRDF_INLINE double greatest_of(long count, Term term) {
  double parts[8], top = -INFINITY;
  std::fill_n(parts, 8, top);
  long i = 0;
  for (; i + 8 <= count; i += 8) {
#pragma GCC unroll 1
    for (int lane = 0; lane < 8; ++lane) {
      const double value = term(i + lane);
      parts[lane] = value > parts[lane] ? value : parts[lane];
    }
  }
  for (; i < count; ++i) top = std::max(top, term(i));
  for (const double part : parts) top = std::max(top, part);
  return top;
}

// The lower Cholesky factor. No pivot falls below `floor`, so that rounding cannot make it fail.
template <class R>
void cholesky(const double* matrix, R k, double floor, double* factor) {
  for (long i = 0; i < k; ++i) {
    double* row = factor + i * k;
    for (long j = 0; j < i; ++j) {
      row[j] = (matrix[i * k + j] - dot(row, factor + j * k, j)) / factor[j * k + j];
    }
    const double diagonal = matrix[i * k + i];
    row[i] = std::sqrt(std::max({diagonal - dot(row, row, i), 1e-15 * diagonal, floor}));
    for (long j = i + 1; j < k; ++j) row[j] = 0.0;
  }
}

// vector = factor^-1 vector.
template <class R>
void solve_lower(const double* factor, R k, double* vector) {
  for (long i = 0; i < k; ++i) {
    vector[i] = (vector[i] - dot(factor + i * k, vector, i)) / factor[i * k + i];
  }
}

// vector = factor^-T vector.
template <class R>
void solve_upper(const double* factor, R k, double* vector) {
  for (long i = k - 1; i >= 0; --i) {
    for (long j = i + 1; j < k; ++j) vector[i] -= factor[j * k + i] * vector[j];
    vector[i] /= factor[i * k + i];
  }
}

template <class R>
void invert_lower(const double* factor, R k, double* inverse) {
  Scratch column(k);
  for (long j = 0; j < k; ++j) {
    for (long i = 0; i < k; ++i) column[i] = i == j;
    solve_lower(factor, k, column);
    for (long i = 0; i < k; ++i) inverse[i * k + j] = column[i];
  }
}

// The eigenvalues of a symmetric matrix, and its eigenvectors as rows, by Jacobi's rotations.
template <class R>
void eigen(const double* matrix, R k, double* values, double* axes) {
  Scratch work(k * k);
  for (long a = 0; a < k * k; ++a) work[a] = matrix[a], axes[a] = a / k == a % k;
  for (int sweep = 0; sweep < (k == 2 ? 1 : 6); ++sweep) {
    for (long a = 0; a < k * k; ++a) {
      const long p = a / k, q = a % k;
      const double gap = work[q * k + q] - work[p * k + p];
      if (p >= q || !(std::abs(work[a]) > 1e-15 * std::abs(gap))) continue;
      const double half = 0.5 * gap / work[a],
                   tangent = std::copysign(1.0, half) / (std::abs(half) + std::sqrt(1.0 + half * half));
      const double cosine = 1.0 / std::sqrt(1.0 + tangent * tangent), sine = tangent * cosine;
      const auto turn = [=](double& x, double& y) { y = sine * std::exchange(x, cosine * x - sine * y) + cosine * y; };
      for (long j = 0; j < k; ++j) turn(work[p * k + j], work[q * k + j]), turn(axes[p * k + j], axes[q * k + j]);
      for (long j = 0; j < k; ++j) turn(work[j * k + p], work[j * k + q]);
    }
  }
  for (long a = 0; a < k; ++a) values[a] = work[a * k + a];
}

template <class R>
double log_determinant(const double* factor, R k) {
  // One logarithm will do for few pivots, whose product cannot underflow.
  if (k <= 3) return std::log(factor[0] * factor[k + 1] * (k == 3 ? factor[8] : 1.0));
  double total = 0.0;
  for (long i = 0; i < k; ++i) total += std::log(factor[i * k + i]);
  return total;
}

template <class R>
double trace(const double* matrix, R k) {
  double total = 0.0;
  for (long i = 0; i < k; ++i) total += matrix[i * k + i];
  return total;
}

template <class R>
double least_diagonal(const double* matrix, R k) {
  double least = matrix[0];
  for (long i = 1; i < k; ++i) least = std::min(least, matrix[i * k + i]);
  return least;
}

// result = matrix vector, for a matrix of `rows` x k.
template <class R>
void apply(const double* matrix, long rows, R k, const double* vector, double* result) {
  for (long i = 0; i < rows; ++i) result[i] = dot(matrix + i * k, vector, k);
}

// The vector without its part along a unit vector.
template <class R>
void reject(const double* vector, const double* unit, R k, double* result) {
  const double along = dot(vector, unit, k);
  for (long a = 0; a < k; ++a) result[a] = vector[a] - along * unit[a];
}

// result = left right, for a left of `rows` x k and a square right.
template <class R>
void multiply(const double* left, long rows, R k, const double* right, double* result) {
  for (long i = 0; i < rows; ++i) {
    for (long j = 0; j < k; ++j) {
      double total = 0.0;
      for (long a = 0; a < k; ++a) total += left[i * k + a] * right[a * k + j];
      result[i * k + j] = total;
    }
  }
}

// result = map covariance map^T, all square.
template <class R>
void map_covariance(const double* map, const double* covariance, R k, double* result) {
  Scratch half(k * k);
  multiply(map, k, k, covariance, half);
  for (long i = 0; i < k; ++i) {
    for (long j = 0; j <= i; ++j) result[i * k + j] = result[j * k + i] = dot(half + i * k, map + j * k, k);
  }
}

// Many points, held as one contiguous row per coordinate: the layout that vectorises.
template <class R>
class Columns {
 public:
  Columns(long size, R rank) : count(size), k(rank), data_(size * rank) {}

  Columns(const double* __restrict rows, long size, R rank) : Columns(size, rank) {
    vectorized([rows, size, rank, to = (*this)[0]]() HRDF_INLINED {
#pragma GCC ivdep
      for (long i = 0; i < size; ++i) {
        for (long a = 0; a < rank; ++a) to[a * size + i] = rows[i * rank + a];
      }
    });
  }

  HRDF_INLINE double* operator[](long axis) { return data_ + axis * count; }

  // Write `size` points from `first` on into their rows, less `origin`.
  void store(const double* origin, double* rows, long first, long size) {
    vectorized([to = rows + first * k, origin, size, stride = count, rank = k, from = (*this)[0] + first]()
                   HRDF_INLINED {
#pragma GCC ivdep
                     for (long i = 0; i < size; ++i) {
                       for (long a = 0; a < rank; ++a) to[i * rank + a] = from[a * stride + i] - origin[a];
                     }
                   });
  }

  // For weights that sum to 1. The covariance may be null.
  void moments(const double* weights, double* mean, double* covariance) {
    vectorized([&]() HRDF_INLINED {
      for (long a = 0; a < k; ++a) {
        const double* x = (*this)[a];
        const double middle = mean[a] = sum_of(count, [=](long i) HRDF_INLINED { return weights[i] * x[i]; });
        for (long b = 0; covariance && b <= a; ++b) {
          const double *y = (*this)[b], other = mean[b];
          covariance[a * k + b] = covariance[b * k + a] =
              sum_of(count, [=](long i) HRDF_INLINED { return weights[i] * (x[i] - middle) * (y[i] - other); });
        }
      }
    });
  }

  const long count;
  const R k;

 private:
  Scratch data_;
};

template <class R>
void moments_of(const double* rows, const double* weights, long count, R k, double* mean, double* covariance) {
  Columns<R>(rows, count, k).moments(weights, mean, covariance);
}

template <long K>
Fixed<K + 1> successor(Fixed<K>) {
  return {};
}
inline long successor(long k) { return k + 1; }

}  // namespace hrdf
