// The Rauch-Tung-Striebel smoother for the inertial model. A knot is the filter just after a block has ended.
#pragma once

#include "filter.h"

namespace hrdf {

// Gravity and the heading, which are all that an estimate needs of the state.
struct Marginal {
  double mean[4], covariance[4][4];

  Marginal() = default;
  explicit Marginal(const Gaussian& state) {
    std::copy_n(state.mean, 4, mean);
    for (int i = 0; i < 4; ++i) std::copy_n(state.covariance[i], 4, covariance[i]);
  }
};

// The smoothed state at both ends of a block, in that block's still frame.
struct Span {
  Marginal start, end;
  double seconds;

  Marginal at(double share) const {
    Marginal between = start;
    for (int i = 0; i < 4; ++i) {
      between.mean[i] += share * (end.mean[i] - start.mean[i]);
      for (int j = 0; j < 4; ++j) between.covariance[i][j] += share * (end.covariance[i][j] - start.covariance[i][j]);
    }
    return between;
  }
};

// Replace `right` by matrix^-1 right, for a symmetric matrix. A state that has no variance gets a zero row.
inline void solve(Row* matrix, Row* right) {
  const auto subtract = [](Row row, const Row other, double factor) {
    for (int j = 0; j < STATES; ++j) row[j] -= factor * other[j];
  };
  for (int k = 0; k < STATES; ++k) {
    const double scale = matrix[k][k] > 1e-30 ? 1.0 / matrix[k][k] : 0.0;
    for (int j = 0; j < STATES; ++j) matrix[k][j] *= scale, right[k][j] *= scale;
    for (int i = 0; i < STATES; ++i) {
      const double factor = i == k ? 0.0 : matrix[i][k];
      subtract(matrix[i], matrix[k], factor), subtract(right[i], right[k], factor);
    }
  }
}

// The smoothed state at a knot, and whether it goes back along that knot's rival.
struct Smoothed {
  Gaussian state;
  double is_rival;

  // Go back from the knot `later` to the one before it.
  Span retrace(const Filter& earlier, const Filter& later, const Parameters& model) {
    state.turn(later.levelling.inverse());
    const Marginal end(state);
    is_rival = is_rival || later.was_swapped;
    Gaussian start = is_rival ? earlier.rival : earlier.leader, prior = start;
    if (is_rival) Filter::unsettle(prior, later.closed, model);
    Row gain[STATES];  // Transposed: prior^-1 F P.
    std::copy_n(start.covariance[0], STATES * STATES, gain[0]);
    prior.predict(later.closed, earlier.leader.mean, model).apply(gain);
    solve(Gaussian(prior).covariance, gain);
    for (int k = 0; k < STATES; ++k) {
      Row change = {};  // A row of (smoothed - prior) gain.
      for (int i = 0; i < STATES; ++i) {
        const double difference = state.covariance[k][i] - prior.covariance[k][i];
        for (int j = 0; j < STATES; ++j) change[j] += difference * gain[i][j];
      }
      for (int i = 0; i < STATES; ++i) {
        start.mean[i] += gain[k][i] * (state.mean[k] - prior.mean[k]);
        for (int j = 0; j < STATES; ++j) start.covariance[i][j] += gain[k][i] * change[j];
      }
    }
    state = start;
    return {Marginal(state), end, later.closed.seconds};
  }
};

}  // namespace hrdf
