// The source's pull on each target point, extrapolated from where it was last summed.
//
// Most of the solver's steps move the points by a hundredth of the length, over which the pull is
// as good as linear. So a step sums the source only for the few points that have strayed farthest.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "cloud.h"
#include "pairs.h"

namespace hrdf {

class Anchors {
 public:
  // Whether the derivatives of the pull repay their cost.
  static bool pay(long count, long dimension) { return count > 2 * batch && dimension <= 4; }

  // The first places lie far off the sphere, so that the first call sums for every point.
  Anchors(long count, long dimension, double length)
      : count_(count),
        dimension_(dimension),
        reach_(0.15 * length),
        places_(count * dimension, 1e3),
        slopes_(count),
        pulls_(count * dimension),
        bends_(count * dimension * dimension),
        strays_(count) {}

  // Fill the slopes and the pulls at `points`. `sum(queries, count, field)` gives the bends too.
  template <class Sum>
  void field(const double* points, Field field, Sum sum) {
    const long d = dimension_, count = sort_strays(points);
    fresh_.resize(count * (1 + 2 * d + d * d));
    double* const places = fresh_.data();
    double* const slopes = places + count * d;
    const Field fresh{nullptr, slopes, slopes + count, slopes + count * (1 + d)};
    for (long j = 0; j < count; ++j) std::copy_n(points + strays_[j].second * d, d, places + j * d);
    sum(places, count, fresh);
    for (long j = 0; j < count; ++j) {
      const long i = strays_[j].second;
      slopes_[i] = fresh.slopes[j];
      std::copy_n(places + j * d, d, &places_[i * d]);
      std::copy_n(fresh.pulls + j * d, d, &pulls_[i * d]);
      std::copy_n(fresh.bends + j * d * d, d * d, &bends_[i * d * d]);
    }
    std::copy(slopes_.begin(), slopes_.end(), field.slopes);
    for (long at = 0; at < count_ * d; at += d) {
      double move[4];
      for (long k = 0; k < d; ++k) move[k] = points[at + k] - places_[at + k];
      for (long k = at; k < at + d; ++k) field.pulls[k] = pulls_[k] + dot(&bends_[k * d], move, d);
    }
  }

 private:
  static constexpr long batch = 16;  // The floats in the widest vector.

  // Put the points that need new sums first, and count them. Some always get them, so the
  // extrapolation becomes exact as the steps shrink.
  long sort_strays(const double* points) {
    const long d = dimension_;
    long far = 0;
    for (long i = 0; i < count_; ++i) {
      const double square = squared_distance(points + i * d, &places_[i * d], d);
      far += !(square <= reach_ * reach_);
      strays_[i] = {square > 0.0 ? -square : 0.0, i};  // NaN would derail the sorting.
    }
    const long count = std::min(count_, (std::max(far, count_ / 32) + batch - 1) / batch * batch);
    std::nth_element(strays_.begin(), strays_.begin() + count - 1, strays_.end());
    return count;
  }

  const long count_, dimension_;
  const double reach_;  // The farthest that a pull is extrapolated.
  std::vector<double> places_, slopes_, pulls_, bends_, fresh_;
  std::vector<std::pair<double, long>> strays_;
};

}  // namespace hrdf
