// What all beliefs of one filter share: state.py's StateLayout, and the memory that a call works in.
#pragma once

#include <vector>

#include "small.h"

namespace hrdf {

// One number for each of four models of an IMM, which go through every formula side by side.
// A template argument would lose the alignment, so none may point to these.
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));

HRDF_INLINE double total(const Quad& x) { return (x[0] + x[1]) + (x[2] + x[3]); }

HRDF_INLINE Quad smaller(const Quad& a, const Quad& b) { return -larger(-a, -b); }

// Four rows of imm.py's table of models.
struct ImmModels {
  Quad order, walk, wander, jerk, fading, spins, relative, settling, trusting, restless, leaving, prior, first;
};

// How a bias state changes by itself: per second, it fades and gains a variance.
struct Drift {
  double fading, variance;
};

struct StateLayout {
  long rank, size;
  bool symmetric;
  // The linear state has so many 3-vectors, of which the first `orders` are derivatives of the state.
  long vectors, orders, models, channels;
  double forgetting, restlessness, first_rate;
  const ImmModels* table;
  const Drift* drifts;
  Cloud start;    // HDMR's points for a standard normal distribution.
  Cloud nodes;    // A quadrature rule for the same.
  Cloud lattice;  // Unit vectors that cover the sphere. In place of a weight, each has the variance that it needs.

  long states() const { return rank + 3 * vectors; }
  long blocks() const { return (models + 3) / 4; }
  long block_size() const { return 2 + states() * (states() + 1) + 3 * channels; }
  // The variance per axis of a uniform distribution: its mean squared chord, shared out.
  double widest() const { return (symmetric ? 1.0 : 2.0) / rank; }
};

// Memory that is all given back at once, when the call ends.
class Arena {
 public:
  Arena() : is_first_(!is_busy()) {
    thread_local const std::unique_ptr<double[]> kept(new double[chunk + 4]);
    // Quads may lie anywhere, but are quicker where they do not straddle a cache line.
    free_ = kept.get() + -reinterpret_cast<std::uintptr_t>(kept.get()) % sizeof(Quad) / sizeof(double);
    left_ = is_first_ ? chunk : 0;
    is_busy() = true;
  }
  ~Arena() { is_busy() = !is_first_; }

  double* take(long size) {
    size = (size + 3) & ~3L;
    if (size > left_) free_ = more_.emplace_back(new double[left_ = std::max(size, chunk)]).get();
    left_ -= size;
    return (free_ += size) - size;
  }

  double* copy(const double* values, long size) { return std::copy_n(values, size, take(size)) - size; }

 private:
  // A user's likelihood may itself run a filter, while the memory that is kept is in use.
  static bool& is_busy() {
    thread_local bool flag = false;
    return flag;
  }

  static constexpr long chunk = 1 << 21;  // Pages that no step touches cost nothing.
  const bool is_first_;
  double* free_;
  long left_;
  std::vector<std::unique_ptr<double[]>> more_;
};

}  // namespace hrdf
