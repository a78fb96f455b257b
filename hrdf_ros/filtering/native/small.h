// Small dense matrices, row-major. A rank is a `long`, or a `Fixed` that lets the loops unroll.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <type_traits>

#include "../../sphere/native/cloud.h"

namespace hrdf {

constexpr double pi = 3.141592653589793;

template <long Value>
using Fixed = std::integral_constant<long, Value>;

template <class Work>
auto with_rank(long rank, Work work) {
  if (rank == 2) return work(Fixed<2>{});
  if (rank == 3) return work(Fixed<3>{});
  return work(rank);
}

// Zeroed numbers: on the stack if they are few.
class Scratch {
 public:
  explicit Scratch(long size) : heap_(size > capacity ? new double[size] : nullptr) {
    data_ = size > capacity ? heap_.get() : stack_;
    std::fill_n(data_, size, 0.0);
  }
  Scratch(const Scratch&) = delete;
  operator double*() { return data_; }

 private:
  static constexpr long capacity = 256;
  std::unique_ptr<double[]> heap_;
  double* data_;
  double stack_[capacity];
};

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

template <class R>
double log_determinant(const double* factor, R k) {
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

// The mean of rows whose weights sum to 1. Each sum is a local, so that it stays in a register.
template <class R>
void mean_of(const double* rows, const double* weights, long count, R k, double* mean) {
  for (long a = 0; a < k; ++a) {
    double even = 0.0, odd = count % 2 ? weights[count - 1] * rows[(count - 1) * k + a] : 0.0;
    for (long i = 0; i + 1 < count; i += 2) {
      even += weights[i] * rows[i * k + a];
      odd += weights[i + 1] * rows[(i + 1) * k + a];
    }
    mean[a] = even + odd;
  }
}

template <class R>
void covariance_of(const double* rows, const double* weights, long count, R k, const double* mean,
                   double* covariance) {
  for (long a = 0; a < k; ++a) {
    for (long b = 0; b <= a; ++b) {
      const auto term = [&](long i) {
        return weights[i] * (rows[i * k + a] - mean[a]) * (rows[i * k + b] - mean[b]);
      };
      double even = 0.0, odd = count % 2 ? term(count - 1) : 0.0;
      for (long i = 0; i + 1 < count; i += 2) {
        even += term(i);
        odd += term(i + 1);
      }
      covariance[a * k + b] = covariance[b * k + a] = even + odd;
    }
  }
}

}  // namespace hrdf
