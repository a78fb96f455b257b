// HDMR's iteration: limited-memory BFGS on a product of spheres, for equally weighted targets.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "anchors.h"
#include "cloud.h"
#include "pairs.h"
#include "rough.h"

namespace hrdf {

enum class Stop { converged, iteration_limit, no_descent };

struct Outcome {
  long iterations;
  Stop stop;
  double residual;  // See Solver::evaluate.
};

// What a large problem may do to save time.
struct Shortcuts {
  bool rough = false;       // Sum the pairs in single precision, where that suits the points.
  double least_gain = 0.0;  // Stop once 20 steps lower HCvMD / Q(u, u) by less than this.
};

class Solver {
 public:
  // The source's weights must sum to 1.
  Solver(Cloud source, long count, double length, bool symmetric, Shortcuts shortcuts = {})
      : source_(source),
        unit_(length),
        symmetric_(symmetric),
        count_(count),
        dimension_(source.dimension),
        size_(count * dimension_),
        least_fall_(shortcuts.least_gain * count / (dimension_ - 2)),
        storage_((2 * memory + 6) * size_ + 6 * count) {
    double* free = storage_.data();
    const auto take = [&](long size) { return (free += size) - size; };
    for (State* state : {&now_, &trial_}) *state = {take(size_), take(size_), take(count)};
    direction_ = take(size_);
    shares_ = take(count);
    values_ = take(count);
    repulsion_ = {take(count), take(count), take(size_)};
    steps_ = take(memory * size_);
    changes_ = take(memory * size_);
    std::fill_n(shares_, count, 1.0 / count);
    if (!shortcuts.rough || !suits_rough(source, length, symmetric)) return;
    rough_target_.emplace(source.points, dimension_, unit_, symmetric);
    rough_source_ = rough_target_;
    rough_source_->assign(source, true);
    if (Anchors::pay(count, dimension_)) anchors_.emplace(count, dimension_, length);
  }

  // Improve `target` in place. `pulse()` is called every few milliseconds, or oftener.
  template <class Pulse>
  Outcome run(double* target, long max_iterations, double tolerance, Pulse pulse) {
    std::copy_n(target, size_, now_.points);
    evaluate(now_, pulse);
    long iterations = 0;
    Stop stop = Stop::converged;
    for (double fall = 0.0; !(now_.residual <= tolerance); ++iterations) {
      pulse();
      if (iterations % 20 == 0 && iterations > 0 && std::exchange(fall, 0.0) < least_fall_) break;
      if (iterations >= max_iterations) {
        stop = Stop::iteration_limit;
        break;
      }
      if (!descend(pulse) && !descend_afresh(pulse)) {
        stop = Stop::no_descent;
        break;
      }
      fall -= rise();
      remember();
      std::swap(now_, trial_);
    }
    std::copy_n(now_.points, size_, target);
    return {iterations, stop, now_.residual};
  }

 private:
  static constexpr int memory = 10;

  struct State {
    double* points;
    double* gradient;    // In the tangent planes.
    double* mobilities;  // Per point: 1 / (an upper bound on the curvature of the source's pull).
    double cost = 0.0, residual = 0.0;
  };

  // The cost is the HCvMD, up to a constant and a factor. A point's gradient times its mobility
  // is the step that majorization would take; the residual is their RMS, as a share of the length.
  template <class Pulse>
  void evaluate(State& state, Pulse& pulse) {
    attract(state.points, {values_, state.mobilities, state.gradient}, pulse);
    repel(state.points, pulse);
    for (long k = 0; k < size_; ++k) state.gradient[k] -= repulsion_.pulls[k];
    project(state.points, state.gradient);
    double cost = 0.0, squares = 0.0;
    for (long i = 0; i < count_; ++i) {
      // In high dimensions the source's slope can underflow.
      const double mobility = 1.0 / (state.mobilities[i] + 1e-9 * repulsion_.slopes[i]);
      const double* gradient = state.gradient + i * dimension_;
      state.mobilities[i] = mobility;
      squares += mobility * mobility * dot(gradient, gradient, dimension_);
      cost += 2.0 * values_[i] - repulsion_.values[i];
    }
    state.cost = cost / (dimension_ - 2);
    state.residual = std::sqrt(squares / count_) / unit_.length;
  }

  template <class Pulse>
  void attract(const double* points, Field field, Pulse& pulse) {
    const auto sum = [&](const double* queries, long count, Field wanted) {
      in_stretches(source_, queries, count, wanted, pulse, [&](auto... stretch) {
        if (anchors_) return rough_source_->field<2>(stretch...);
        if (rough_source_) return rough_source_->field<1>(stretch...);
        field_of<true>(source_, unit_, symmetric_, stretch...);
      });
    };
    anchors_ ? anchors_->field(points, field, sum) : sum(points, count_, field);
  }

  template <class Pulse>
  void repel(const double* points, Pulse& pulse) {
    const Cloud target{points, shares_, count_, dimension_};
    if (rough_target_) rough_target_->assign(target, false);
    in_stretches(target, points, count_, repulsion_, pulse, [&](auto... stretch) {
      if (rough_target_) return rough_target_->field<1>(stretch...);
      field_of<true>(target, unit_, symmetric_, stretch...);
    });
  }

  void project(const double* points, double* vectors) const {
    for (long at = 0; at < size_; at += dimension_) {
      const double along = dot(points + at, vectors + at, dimension_);
      for (long k = at; k < at + dimension_; ++k) vectors[k] -= along * points[k];
    }
  }

  // The two-loop recursion, around a diagonal of mobilities.
  void choose_direction() {
    double amounts[memory];
    const long oldest = std::max(0L, remembered_ - memory);
    for (long k = 0; k < size_; ++k) direction_[k] = -now_.gradient[k];
    for (long age = remembered_ - 1; age >= oldest; --age) {
      const long slot = age % memory;
      const double *step = steps_ + slot * size_, *change = changes_ + slot * size_;
      const double amount = amounts[slot] = inverses_[slot] * long_dot(step, direction_, size_);
      for (long k = 0; k < size_; ++k) direction_[k] -= amount * change[k];
    }
    for (long i = 0; i < count_; ++i) {
      const double factor = gain_ * now_.mobilities[i];
      for (long k = 0; k < dimension_; ++k) direction_[i * dimension_ + k] *= factor;
    }
    for (long age = oldest; age < remembered_; ++age) {
      const long slot = age % memory;
      const double *step = steps_ + slot * size_, *change = changes_ + slot * size_;
      const double amount = amounts[slot] - inverses_[slot] * long_dot(change, direction_, size_);
      for (long k = 0; k < size_; ++k) direction_[k] += amount * step[k];
    }
    project(now_.points, direction_);
  }

  // Single precision would hide small changes of the cost, so it integrates the gradient instead.
  double rise() const {
    if (!rough_source_) return trial_.cost - now_.cost;
    double total = 0.0;
    for (long k = 0; k < size_; ++k) {
      total += (now_.gradient[k] + trial_.gradient[k]) * (trial_.points[k] - now_.points[k]);
    }
    return 0.5 * total;
  }

  // Backtrack until the trial is good enough (Armijo). False if rounding hides any gain.
  template <class Pulse>
  bool descend(Pulse& pulse) {
    choose_direction();
    const double slope = dot(now_.gradient, direction_, size_);
    double longest = 1.0;
    for (long k = 0; k < size_; ++k) longest = std::max(longest, std::abs(direction_[k]));
    const double resolution = rough_source_ ? -1e-4 * slope / longest : 1e-15 * std::abs(now_.cost);
    for (double stride = 1.0 / longest; slope < 0.0 && -stride * slope > resolution;) {
      for (long k = 0; k < size_; ++k) trial_.points[k] = now_.points[k] + stride * direction_[k];
      for (long at = 0; at < size_; at += dimension_) normalize(trial_.points + at, dimension_);
      evaluate(trial_, pulse);
      const double rise = this->rise(), promised = stride * slope;
      if (rise <= 1e-4 * promised) return true;
      pulse();
      stride *= std::max(0.1, 0.5 * promised / (promised - rise));  // The parabola's minimum.
    }
    return false;
  }

  // What was remembered or extrapolated may have misled the last try.
  template <class Pulse>
  bool descend_afresh(Pulse& pulse) {
    if (anchors_) {
      anchors_.emplace(count_, dimension_, unit_.length);
      evaluate(now_, pulse);
    }
    remembered_ = 0;
    gain_ = 1.0;
    return descend(pulse);
  }

  void remember() {
    // The direction and the repulsion are spent, so their space is free.
    double *step = direction_, *change = repulsion_.pulls, weighted = 0.0;
    for (long k = 0; k < size_; ++k) {
      step[k] = trial_.points[k] - now_.points[k];
      change[k] = trial_.gradient[k] - now_.gradient[k];
    }
    for (long i = 0; i < count_; ++i) {
      const double* row = change + i * dimension_;
      weighted += trial_.mobilities[i] * dot(row, row, dimension_);
    }
    const double curvature = dot(step, change, size_);
    if (!(curvature > 1e-6 * weighted)) {  // Near a saddle: forget, and stride out.
      remembered_ = 0;
      gain_ = std::min(2.0 * gain_, 1e6);
      return;
    }
    const long slot = remembered_++ % memory;
    std::copy_n(step, size_, steps_ + slot * size_);
    std::copy_n(change, size_, changes_ + slot * size_);
    inverses_[slot] = 1.0 / curvature;
    gain_ = curvature / weighted;
  }

  const Cloud source_;
  const Unit unit_;
  const bool symmetric_;
  const long count_, dimension_, size_;
  const double least_fall_;
  std::vector<double> storage_;
  std::optional<RoughCloud> rough_source_, rough_target_;
  std::optional<Anchors> anchors_;
  State now_, trial_;
  Field repulsion_;
  double *direction_, *shares_, *values_;
  double *steps_, *changes_, inverses_[memory];  // The last moves, and how the gradient changed.
  long remembered_ = 0;
  double gain_ = 1.5;  // Majorization's steps are safe, and so too short.
};

// The source as the solver wants it: weights that sum to 1, and no point too light to count.
// If all lie near one axis, a symmetric problem is folded into a plain one of half the work: the
// pairs (u, -v) then only add a little to the penalty on a wrong mean.
class Prepared {
 public:
  Prepared(Cloud source, double* target, long count, bool symmetric)
      : dimension_(source.dimension), storage_(source.count * (dimension_ + 1)) {
    const long d = dimension_;
    double total = 0.0, *points = storage_.data();
    weights_ = points + source.count * d;
    for (long r = 0; r < source.count; ++r) total += source.weights[r];
    const double share = 1.0 / total, least = 1e-12 * total / source.count;
    for (long r = 0; r < source.count; ++r) {
      for (long k = 0; k < d; ++k) points[count_ * d + k] = source[r][k];
      weights_[count_] = share * source.weights[r];
      count_ += source.weights[r] > least;
    }
    const auto near_axis = [&](const double* rows, long size) {
      for (long i = 0; i < size; ++i) {
        if (std::abs(dot(rows + i * d, target, d)) < 0.97) return false;
      }
      return true;
    };
    symmetric_ = symmetric && !(near_axis(target, count) && near_axis(points, count_));
    if (symmetric_ == symmetric) return;
    face(points, count_, target, d);
    face(target + d, count - 1, target, d);
  }

  Cloud cloud() const { return {storage_.data(), weights_, count_, dimension_}; }
  bool symmetric() const { return symmetric_; }

 private:
  long dimension_, count_ = 0;
  std::vector<double> storage_;
  double* weights_;
  bool symmetric_;
};

// Move `count` target points towards the least HCvMD to a source whose weights have any sum.
template <class Pulse>
Outcome refine(Cloud source, double* target, long count, double length, bool symmetric, long max_iterations,
               double tolerance, Pulse pulse, Shortcuts shortcuts = {}) {
  const Prepared prepared(source, target, count, symmetric);
  return Solver(prepared.cloud(), count, length, prepared.symmetric(), shortcuts)
      .run(target, max_iterations, tolerance, pulse);
}

}  // namespace hrdf
