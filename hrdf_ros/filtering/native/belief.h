// A belief in memory and as bytes: a header, a record for each sensor and each component, and then the kernels.
#pragma once

#include "chart.h"
#include "error_model.h"

namespace hrdf {

struct Header {
  double modes;                     // How many there are.
  double lost;                      // The share of the belief that is uniform.
  double interval, steps, elapsed;  // The usual seconds between updates, their count, and the seconds since the last.
  // Of the last update: the probability that it was an outlier, and the normalised innovation squared.
  double log_evidence, stray, misfit, innovation[3], innovation_variance;
  double radius, probability, humps, rate[3];  // Of the estimate.
  double unresolved;                           // The share of the last update that its nodes could not follow.
};

// What has been found of one sensor, beside the noise that each member finds.
struct Channel {
  double outliers, count, variance;
  ErrorModel errors;
};

template <class Record>
constexpr long width = sizeof(Record) / sizeof(double);

using Modes = std::vector<Mode>;

// A belief while a call works on it. Its modes may point into the bytes that it was read from, so
// a mode is changed only after `own` has copied it.
struct Belief : Space {
  Header header;
  Channel* channel;
  Modes modes;
  Arena& arena;

  Belief(const Space& space, Arena& memory) : Space(space), header{}, channel(nullptr), arena(memory) {}

  // An unknown state has one mode of no weight, which keeps what is known of the companion.
  bool is_known() const { return modes[0].weight > 0.0; }

  long bank_size() const { return 4 * blocks() * block_size(); }
  long summary_size() const { return (rank + 1) * (rank + 2); }
  long lead_size() const { return width<Header> + summary_size() + channels * width<Channel>; }
  // The weight, the number of centres, the frame, two covariances, the rate and its variance.
  long fixed_size() const { return 2 + (rank + 1) * (rank + 1) + 2 * rank * rank + 4; }
  long record_size() const { return fixed_size() + bank_size(); }

  Mode view(double* record) const {
    Mode mode{};
    mode.rank = rank;
    mode.frame = record + 2;
    mode.covariance = mode.frame + (rank + 1) * (rank + 1);
    mode.kernel = mode.covariance + rank * rank;
    mode.rate = mode.kernel + rank * rank;
    return mode;
  }

  // A mode to be filled, without a bank.
  Mode blank(long count) const {
    Mode mode = view(arena.take(fixed_size()));
    std::fill_n(mode.rate, 4, 0.0);
    make_room(mode, count);
    return mode;
  }

  void make_room(Mode& mode, long count) const {
    mode.count = count;
    mode.centres = arena.take(count * (rank + 1));
    mode.weights = mode.centres + count * rank;
  }

  // Give up the shape: one kernel takes the whole covariance.
  void make_gaussian(Mode& mode) const {
    make_room(mode, 1);
    std::fill_n(mode.centres, rank, 0.0);
    mode.weights[0] = 1.0;
    std::copy_n(mode.covariance, rank * rank, mode.kernel);
  }

  Mode gaussian(const double* frame, const double* covariance) const {
    Mode mode = blank(0);
    std::copy_n(frame, (rank + 1) * (rank + 1), mode.frame);
    std::copy_n(covariance, rank * rank, mode.covariance);
    make_gaussian(mode);
    return mode;
  }

  Mode own(const Mode& mode, bool with_bank = true) const {
    Mode twin = view(arena.copy(mode.frame - 2, fixed_size()));
    twin.weight = mode.weight;
    twin.count = mode.count;
    twin.centres = arena.copy(mode.centres, mode.count * rank);
    twin.weights = mode.weights;
    twin.bank = mode.bank && with_bank ? arena.copy(mode.bank, bank_size()) : mode.bank;
    return twin;
  }

  void drop_companion() {
    slots = orders = members = channels = 0;
    for (Mode& mode : modes) mode.bank = nullptr;
  }

  // False if the numbers are not a belief of this space.
  bool read(const double* values, long size) {
    if (size < lead_size()) return false;
    std::copy_n(values, width<Header>, reinterpret_cast<double*>(&header));
    const double* at = values + width<Header> + summary_size();
    channel = reinterpret_cast<Channel*>(arena.copy(at, channels * width<Channel>));
    if (!(header.modes >= 1.0 && lead_size() + header.modes * record_size() <= size)) return false;
    double* record = const_cast<double*>(values) + lead_size();
    double* centres = record + long(header.modes) * record_size();
    modes.reserve(long(header.modes));
    for (long i = 0; i < long(header.modes); ++i, record += record_size()) {
      if (!(record[1] >= 1.0 && record[1] * (rank + 1) <= values + size - centres)) return false;
      Mode& mode = modes.emplace_back(view(record));
      mode.weight = record[0];
      mode.count = long(record[1]);
      mode.bank = members ? record + fixed_size() : nullptr;
      mode.centres = centres;
      mode.weights = centres + mode.count * rank;
      centres += mode.count * (rank + 1);
    }
    return centres == values + size;
  }

  long packed_size() const {
    long size = lead_size();
    for (const Mode& mode : modes) size += record_size() + mode.count * (rank + 1);
    return size;
  }

  void write(const double* summary, double* values) {
    header.modes = double(modes.size());
    values = std::copy_n(reinterpret_cast<const double*>(&header), width<Header>, values);
    values = std::copy_n(summary, summary_size(), values);
    values = std::copy_n(reinterpret_cast<const double*>(channel), channels * width<Channel>, values);
    for (const Mode& mode : modes) {
      *values++ = mode.weight;
      *values++ = double(mode.count);
      values = std::copy_n(mode.frame, fixed_size() - 2, values);
      values = std::copy_n(mode.bank, bank_size(), values);
    }
    for (const Mode& mode : modes) {
      values = std::copy_n(mode.centres, mode.count * rank, values);
      values = std::copy_n(mode.weights, mode.count, values);
    }
  }
};

}  // namespace hrdf
